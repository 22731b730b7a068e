# Model 2 of Mickel and Neuenkirch, Table 2. Feller index 2.011.
v0: 0.0457
kappa: 5.07
theta: 0.0457
sigma: 0.48
rho: -0.767
mu: 0
s0: 100
T: 1

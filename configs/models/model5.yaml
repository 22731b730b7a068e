# Model 5 of Mickel and Neuenkirch, Table 2. Feller index 0.36.
v0: 0.09
kappa: 2
theta: 0.09
sigma: 1
rho: -0.3
mu: 0.05
s0: 100
T: 1

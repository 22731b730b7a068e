# Model 3 of Mickel and Neuenkirch, Table 2. Feller index 5.2.
v0: 0.04
kappa: 2.6
theta: 0.04
sigma: 0.2
rho: -0.6
mu: 0
s0: 100
T: 1

# Model 1 of Mickel and Neuenkirch, Table 2. Feller index 1.075.
v0: 0.04
kappa: 5
theta: 0.04
sigma: 0.61
rho: -0.7
mu: 0.0319
s0: 100
T: 1

# Model 4 of Mickel and Neuenkirch, Table 2. Feller index 0.634.
v0: 0.010201
kappa: 6.21
theta: 0.019
sigma: 0.61
rho: -0.7
mu: 0.0319
s0: 100
T: 1

# Bias against cost for the schemes that converge in law, beside FTE and QE-M:
# cirheston bias cost, then cirheston plot with --cost
models:
  - model5
  - {name: andersen-I, v0: 0.04, kappa: 0.5, theta: 0.04, sigma: 1, rho: -0.9, mu: 0, s0: 100, T: 10}
schemes: [FTE, QE-M, ivi, exact-variance, poisson, alfonsi2]
payoffs: [european-put]
strikes: [100]
levels: 1..8
paths: 1e7 # for alfonsi2, whose biases are sampled

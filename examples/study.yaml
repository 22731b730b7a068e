models:
  - model3
  - {name: desk, v0: 0.04, kappa: 1.5, theta: 0.04, sigma: 0.3, rho: -0.7}
schemes: [FTE, QE]
paths: 2e4
levels: 1..10

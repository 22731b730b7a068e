models:
  - model4
  - {name: own, v0: 0.09, kappa: 2, theta: 0.09, sigma: 0.5, rho: -0.3, dividend: 0.01, T: 2}
schemes: [FTE, QE-M]
paths: 250
levels: 0..3
base_steps: 3
norms: [terminal, max, sup]
negativity: true
seed: 7
chunk_size: 100

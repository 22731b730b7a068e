# The paper's closing conjecture, that the rate is min(nu, 1/2): cirheston sweep feller-sweep
models: [model5]
vary:
  feller: [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1, 1.25, 1.5, 2, 3]
levels: 1..15
fit: 10..15

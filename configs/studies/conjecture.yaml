# The paper's closing conjecture, that the rate is min(nu, 1/2), on deep grids: cirheston sweep conjecture
models: [model5, model1]
vary:
  feller: [0.1, 0.2, 0.36, 0.5, 0.75, 1]
levels: 6..20
fit: 15..20
paths: 20000

# The norms of the paper's theorems, in L1 and L2: cirheston simulate norms
models: [model1, model5]
norms: [terminal, max, sup]
p: [1, 2]
levels: 1..12

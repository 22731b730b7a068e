# Errors against one fine grid, not against 2N: cirheston simulate reference
models: [model1, model5]
levels: 1..10
reference: 15

# The simulation study of Mickel and Neuenkirch, Section 5.
models: [model1, model2, model3, model4, model5]
schemes: [SE, AE, FTE, PTE, HM]
paths: 1e5
levels: 1..15

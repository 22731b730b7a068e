# A scheme of your own beside two built-in ones:
# cirheston simulate plugin --plugin configs/plugins/ninomiya_victoir.py
models: [model2, model3]
schemes: [FTE, implicit-sqrt]
levels: 1..12

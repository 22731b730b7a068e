# Every built-in scheme that has strong errors, on the five models: cirheston simulate all-schemes
schemes: all
levels: 1..12

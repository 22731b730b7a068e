# Every built-in scheme on the five models: cirheston simulate all-schemes
schemes: all
levels: 1..12

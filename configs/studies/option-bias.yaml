# The two puts of the paper's Proposition 1.3: cirheston bias option-bias
payoffs: [asian-put, lookback-put]
strikes: [110]
levels: 1..12

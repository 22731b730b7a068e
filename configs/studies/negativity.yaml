# How often a step lands at or below zero before its fix: cirheston simulate negativity
levels: 1..12
negativity: true

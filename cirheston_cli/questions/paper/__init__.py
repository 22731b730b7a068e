"""Mickel and Neuenkirch, "Sharp L¹-Approximation of the log-Heston SDE by Euler-type methods".

published_rates.csv holds their Tables 3-7. It is for comparison only.
"""

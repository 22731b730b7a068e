"""Error estimates, grids and counts of paths, held to what this project recorded of them.

The other tests show that an answer is right. Many error estimates and plans would be right as well,
so no outside number fixes them. These tests show that none of them changes by accident. After a
change that is meant, `make calibration` must still pass, and `make record` then renews the records.
"""

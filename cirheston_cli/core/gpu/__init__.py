"""The walk on a GPU. Only a run that asks for one imports this.

The work of a thread is a plain function of its four indices, so the tests can compile the very same
functions for a processor. Only `cuda.py` knows CUDA.
"""

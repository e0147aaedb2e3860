"""Numba Gibbs kernels and the PyMC step methods that run them. Nothing here imports bayesedu."""

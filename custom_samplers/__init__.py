"""Numba Gibbs kernels and the PyMC steps that run them: a package for each model, over `step`.

Those packages may import `numerics`, and not each other. Nothing here imports bayesedu.
"""

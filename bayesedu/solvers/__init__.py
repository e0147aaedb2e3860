"""Arrays in, arrays out: numba kernels for likelihoods and forecasts, and the PyTensor ops over them.

It, and each package in it, may import `custom_samplers.numerics` and `bayesedu.arrays`.
"""

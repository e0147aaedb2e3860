"""Numba kernels for likelihoods and predictions, and the PyTensor ops over them."""

"""Numerical building blocks: vector arithmetic, normal tails, small linear algebra, the kernel cache.

It may import nothing else from this project.
"""

"""One package for each family, and nothing else.

A family may import `modelling` and all that is below it, and never another family.
"""

"""What all families share: the contract, `Model` and `Fit`, parameters, policies and the registry.

Start with `contract`. It may import `report`, `inference` and all that is below them, and no family.
"""

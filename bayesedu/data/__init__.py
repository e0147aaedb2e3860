"""Files to tables, and formulas to matrices, with the checks that every family shares.

It may import only the small modules at the top of the package.
"""

"""A graph or a step in; draws, diagnostics and saved files out. It knows no family.

It may import `data`, `custom_samplers` and the modules at the top of the package.
"""

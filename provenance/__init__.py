"""Long runs that can be killed and started again, and whose results say which commit made them.

`make verify`, `make bench` and `make reports` share it. It is not part of the installed package.
"""

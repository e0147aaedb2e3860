"""The version, which saved fits and workers record."""

__version__ = "0.2.0"

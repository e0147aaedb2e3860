"""The `bayesedu` command: its arguments, what it prints, and its exit status.

It may import every other package but `families`, which it reaches through the registry.
"""

from .app import main, run

__all__ = ["main", "run"]

"""The `femcount` command."""

from femcount.cli.run import main, program

__all__ = ["main", "program"]

"""The `femcount` command."""

from femcount.cli.run import main

__all__ = ["main"]

"""The `xgeostat` command: thin wrappers around the accessor."""

from xgeostat.cli.commands import main

__all__ = ["main"]

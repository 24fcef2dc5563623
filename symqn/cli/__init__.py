"""The command line: parse, call, print."""

from symqn.cli.main import run

__all__ = ["run"]

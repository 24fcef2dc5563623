"""`python -m symqn` is the command line."""

from symqn.cli import run

if __name__ == "__main__":
    run()

"""`python -m distsep`."""

from distsep.cli.main import program

program()

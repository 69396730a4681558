"""`python -m distsep`."""

from distsep.cli.main import main

main()

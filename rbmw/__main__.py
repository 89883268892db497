"""`python -m rbmw` is the command `rbmw`."""

from rbmw.cli import main

main()

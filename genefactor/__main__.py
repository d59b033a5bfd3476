"""`python -m genefactor`."""

from genefactor.cli import main

main()

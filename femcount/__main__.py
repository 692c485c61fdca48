"""`python -m femcount` is the `femcount` command."""

import sys

from femcount.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m coregion`."""

import sys

from coregion.cli import main

if __name__ == "__main__":
    sys.exit(main())

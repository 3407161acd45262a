"""`python -m etpmodel` is the command line."""

import sys

from etpmodel.cli import main

if __name__ == "__main__":
    sys.exit(main())

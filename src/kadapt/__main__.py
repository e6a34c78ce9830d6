"""`python -m kadapt`."""

import sys

from kadapt.cli import main

if __name__ == "__main__":
    sys.exit(main())

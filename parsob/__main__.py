"""`python -m parsob`."""

import sys

from parsob.cli import main

if __name__ == "__main__":
    sys.exit(main())

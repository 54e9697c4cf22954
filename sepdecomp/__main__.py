"""``python -m sepdecomp``."""

import sys

from sepdecomp.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""``python -m heckzoo``."""

import sys

from heckzoo._cli import main

if __name__ == "__main__":
    sys.exit(main())

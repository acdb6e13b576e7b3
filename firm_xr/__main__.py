"""python -m firm_xr"""

import sys

from firm_xr.cli import main

if __name__ == "__main__":
    sys.exit(main())

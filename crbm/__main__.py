"""`python -m crbm` is the `crbm` command."""

import sys

from crbm.teaching.publish.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python run.py case=polish2383wp solver=clarabel`: the same command line as `noa-opf`."""

import sys

from noa_opf.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

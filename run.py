"""`python run.py case=polish2383wp solver=clarabel`: the same command line as `noa-opf`."""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # The code beside this file, in the jobs too. In DVC's copy of a checkout, that is not the installed code.
    source = str(Path(__file__).resolve().parent / "src")
    sys.path.insert(0, source)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [source, os.environ.get("PYTHONPATH")]))

    from noa_opf.cli.main import main

    sys.exit(main())

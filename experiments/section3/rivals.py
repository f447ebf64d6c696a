"""The other methods on a case, each rechecked: python -m experiments.section3.rivals CASE SETTING..."""

import sys

from experiments import verified_run
from experiments.section3 import RESULTS, RIVALS


def main(case: str, *settings: str) -> int:
    for method in RIVALS:
        target = RESULTS / method / f"{case}.csv"
        if code := verified_run.main(str(target), f"case={case}", f"method={method}", *settings):
            return code
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

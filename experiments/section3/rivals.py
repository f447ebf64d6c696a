"""The other methods on a case, each rechecked: python -m experiments.section3.rivals CASE SETTING..."""

import sys

from experiments.section3 import RESULTS, RIVALS
from experiments.verified_run import main as verified_run


def main(case: str, *settings: str) -> int:
    for name, method in RIVALS.items():
        if code := verified_run(str(RESULTS / name / f"{case}.csv"), f"case={case}", *method, *settings):
            return code
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

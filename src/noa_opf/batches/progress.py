"""A batch's progress bar."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from noa_opf.reports.text import screen


@contextmanager
def progress_bar(count: int, missing: int, is_shown: bool = True) -> Iterator[Callable[[int, str], None]]:
    """A bar on standard error, as the `on_sample` of `solve_missing`. It counts what ends with no answer."""
    failures = Counter[str]()
    with screen.progress_bar(count, "sample", not is_shown, initial=count - missing) as bar:

        def advance(number: int, status: str) -> None:
            if status in ("infeasible", "unsolved"):
                failures[status] += 1
                bar.set_postfix(failures, refresh=False)
            bar.update()

        yield advance


def show_above_bar(text: str) -> None:
    """Print to standard error, clear of any progress bar."""
    from tqdm import tqdm

    with tqdm.external_write_mode(sys.stderr):
        screen.show(text, sys.stderr)

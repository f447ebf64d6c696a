"""A batch's progress bar."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_INTERVAL = 10.0  # seconds between two updates, where they go to a file


@contextmanager
def progress_bar(count: int, missing: int, is_shown: bool = True) -> Iterator[Callable[[int, str], None]]:
    """A bar on standard error, as the `on_sample` of `solve_missing`. It counts what ends with no answer."""
    from tqdm import tqdm

    failures = Counter[str]()
    interval = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else _LOG_INTERVAL
    with tqdm(
        total=count,
        initial=count - missing,
        unit="sample",
        mininterval=interval,
        miniters=1,
        disable=not is_shown,
    ) as bar:

        def advance(number: int, status: str) -> None:
            if status in ("infeasible", "unsolved"):
                failures[status] += 1
                bar.set_postfix(failures, refresh=False)
            bar.update()

        yield advance

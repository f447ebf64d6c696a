"""Python's garbage collector, in the command's own processes."""

import atexit
import gc


def collect_seldom() -> None:
    """The libraries' objects live to the end, and a small run would spend seconds searching them."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

"""Threads: running kernels side by side, and sharing the work of one kernel.

Kernels release the GIL, so plain threads suffice. Within a shared kernel every thread runs the same loops,
and asks `takes` before each task. Tasks go to whoever is free, so no thread waits for one that has yet to
start, and a single thread does them all.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from noa_opf.arrays import Integers
from noa_opf.conic.native.kernels.compiling import subroutine
from noa_opf.conic.native.kernels.lanes import Pointer, intrinsic, pointer

_LINE = 16  # integers: counters that different threads write lie this far apart
_TAKEN, _DONE = 0, _LINE  # shared: counts of tasks
_SEEN, _MINE, _EARLIER, _BUSY = range(4)  # a thread's own
_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"

Team = tuple[Pointer, Pointer]  # the shared counters, and this thread's


class Seat(NamedTuple):
    """A thread's place in a team. It serves for one call of a kernel."""

    shared: Integers
    own: Integers


def seats(count: int) -> list[Seat]:
    shared = np.zeros(2 * _LINE, np.int64)
    return [Seat(shared, np.zeros(_LINE, np.int64)) for _ in range(count)]


@intrinsic
def _count_up(context: Any, counter: Any) -> Any:
    """Add one, and return the count before."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], ir.IntType(64)(1), "acq_rel")

    return types.int64(counter), generate


@intrinsic
def _wait_for(context: Any, counter: Any, count: Any) -> Any:
    """A wait is too short to sleep through. It offers the core to others, in case the machine is crowded."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        look, wait, go_on = (builder.append_basic_block() for _ in range(3))
        builder.branch(look)
        with builder.goto_block(look):
            reached = builder.icmp_signed(">=", builder.load_atomic(values[0], "acquire", 8), values[1])
            builder.cbranch(reached, go_on, wait)
        with builder.goto_block(wait):
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])
            builder.branch(look)
        builder.position_at_end(go_on)

    return types.void(counter, types.int64), generate


@subroutine
def join(seat: Seat) -> Team:
    shared, own = pointer(seat.shared, 0), pointer(seat.own, 0)
    own[_MINE] = _count_up(pointer(shared, _TAKEN))
    return shared, own


@subroutine
def _finish_task(team: Team) -> None:
    shared, own = team
    if own[_BUSY]:
        _count_up(pointer(shared, _DONE))
        own[_BUSY], own[_MINE] = 0, _count_up(pointer(shared, _TAKEN))


@subroutine
def takes(team: Team) -> bool:
    """Whether the next task is this thread's. If so, those of earlier phases are done."""
    _finish_task(team)
    shared, own = team
    own[_SEEN] += 1
    if own[_SEEN] <= own[_MINE]:
        return False
    _wait_for(pointer(shared, _DONE), own[_EARLIER])
    own[_BUSY] = 1
    return True


@subroutine
def end_phase(team: Team) -> None:
    """The tasks to come need the results of those so far."""
    _finish_task(team)
    own = team[1]
    own[_EARLIER] = own[_SEEN]


class Workers:
    """The calling thread and `count - 1` others, which live only within a `with` block."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        if self.count > 1:
            self._pool = ThreadPoolExecutor(self.count - 1)
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def run(self, kernel: Callable[..., Any], shares: Sequence[tuple[Any, ...]], *common: Any) -> list[Any]:
        """kernel(*share, *common) for every share."""
        if len(shares) == 1:
            return [kernel(*shares[0], *common)]
        if self._pool is None or not shares:
            return [kernel(*share, *common) for share in shares]
        others = [self._pool.submit(kernel, *share, *common) for share in shares[1:]]
        return [kernel(*shares[0], *common), *(other.result() for other in others)]

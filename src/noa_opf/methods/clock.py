"""The seconds that each stage takes, and how the time limit is shared between them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from noa_opf import timing
from noa_opf.record.progress import STAGES, Progress

_SDP_SHARE = 0.8  # of the time limit; the rest is kept for the polish, without which there is no dispatch
_SEARCH_SHARE = 0.98
_LEAST_POLISH = 1.0  # seconds


class Clock:
    def __init__(self, limit: float | None, progress: Progress) -> None:
        self.limit = limit or math.inf
        self.progress = progress
        self.started = timing.now()
        self.spent: dict[str, float] = {}
        self._deadline = self.limit  # of the step at hand, in seconds from the start

    @property
    def elapsed(self) -> float:
        return timing.now() - self.started

    @property
    def left(self) -> float:
        return self._deadline - self.elapsed

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._deadline

    def for_sdp(self) -> float:
        return _SDP_SHARE * self.limit - self.elapsed

    def for_search(self) -> float:
        """The search has its point early, so it keeps back only what stopping takes."""
        return _SEARCH_SHARE * self.limit - self.elapsed

    def for_polish(self, buses: int) -> float:
        patience = 60 + buses / 25  # even with no limit: Ipopt can run on and on when there is no solution
        return max(min(self.left, patience), _LEAST_POLISH)

    @contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Within the block, the time expires once this share of what is left has gone."""
        before = self._deadline
        self._deadline = min(before, self.elapsed + share * (before - self.elapsed))
        try:
            yield
        finally:
            self._deadline = before

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.progress.stage(name)
        before = self.elapsed
        yield
        self.spent[name] = self.spent.get(name, 0) + self.elapsed - before

    def add(self, seconds: Mapping[str, float | None]) -> None:
        """Count the stages of a solve that ran within this one."""
        for name in STAGES:
            if (spent := seconds.get(name)) is not None:
                self.spent[name] = self.spent.get(name, 0) + spent

    def seconds(self) -> dict[str, float | None]:
        return {name: self.spent.get(name) for name in STAGES} | {"total": self.elapsed}

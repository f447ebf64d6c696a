"""The thread that talks to MLflow's store, so that a store which falls silent holds up nothing else.

Drivers' own timeouts would not do: libpq has none for a query, and MLflow retries for minutes.
"""

import time
from collections import deque
from collections.abc import Callable, Hashable
from threading import Condition, Thread, current_thread
from typing import TypeVar

T = TypeVar("T")

SILENCE_SECONDS = 15.0  # for one answer of the store
RETRY_SECONDS = 2.0  # for the first answer of a store that has failed this process before

_troubled: set[Hashable] = set()  # or each job of a sweep would wait out the same silence anew


class Courier:
    """Runs tasks in order, on a thread that does not keep the process alive."""

    def __init__(self, store: Hashable, on_error: Callable[[Exception], None]) -> None:
        self._store, self._on_error = store, on_error
        self._tasks: deque[Callable[[], object]] = deque()  # the first one is running
        self._changed = Condition()
        self._allowed = self._deadline = 0.0
        self._given_up = False

    @property
    def is_idle(self) -> bool:
        return not self._tasks

    def submit(self, task: Callable[[], object]) -> None:
        with self._changed:
            if self._given_up:
                return
            self._tasks.append(task)
            if len(self._tasks) == 1:
                self.expect()
                _Thread(self).start()

    def wait(self, seconds: float = float("inf")) -> bool:
        """Whether the tasks ended within that time. If the store is silent, they are dropped, for good."""
        end = time.monotonic() + seconds
        with self._changed:
            while self._tasks and not self._given_up:
                now = time.monotonic()
                if now >= self._deadline:
                    self._fail(TimeoutError(f"it gave no answer for {self._allowed:.3g} seconds"))
                    self._given_up = True
                elif now >= end:
                    return False
                else:
                    self._changed.wait(min(end, self._deadline) - now)
        return True

    def expect(self, extra: float = 0.0, answered: bool = False) -> None:
        with self._changed:
            if self._given_up:
                return
            if answered:
                _troubled.discard(self._store)
            self._allowed = extra + (RETRY_SECONDS if self._store in _troubled else SILENCE_SECONDS)
            self._deadline = time.monotonic() + self._allowed
            self._changed.notify_all()

    def work(self) -> None:
        while True:
            try:
                self._tasks[0]()
            except Exception as error:
                self._fail(error)
            with self._changed:
                self._tasks.popleft()
                self.expect()
                if self._given_up or not self._tasks:
                    return

    def _fail(self, error: Exception) -> None:
        if not self._given_up:
            _troubled.add(self._store)
            self._on_error(error)


class _Thread(Thread):
    def __init__(self, courier: Courier) -> None:
        super().__init__(target=courier.work, daemon=True)
        self.courier = courier


def allow(seconds: float = 0.0) -> None:
    """Within a task: the next step may take this much longer than one answer."""
    if isinstance(thread := current_thread(), _Thread):
        thread.courier.expect(seconds)


def reset_watchdog(*_: object) -> None:
    """Within a task: the store has answered, so the wait begins anew."""
    if isinstance(thread := current_thread(), _Thread):
        thread.courier.expect(answered=True)


def ask(store: Hashable, task: Callable[[], T]) -> T:
    """What one task returns or raises. A silent store raises TimeoutError."""
    answers: list[T] = []
    errors: list[Exception] = []
    courier = Courier(store, errors.append)
    courier.submit(lambda: answers.append(task()))
    courier.wait()
    if errors:
        raise errors[0]
    return answers[0]

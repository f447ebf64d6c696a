import multiprocessing
import os
from contextlib import closing
from functools import partial

import psutil
import pytest
from commands import has_ended

from noa_opf.workers import Process, WorkerDied, WorkerFailed, map_in_workers

EVALUATE = partial(eval, "eval")  # a worker cannot import this file


@pytest.fixture(autouse=True)
def workers_are_new_processes(monkeypatch):
    monkeypatch.setattr("noa_opf.workers.Process", Process)  # as it was before conftest.py replaced it


def test_each_item_is_answered_once_and_one_that_crashes_twice_says_so(tmp_path):
    once = f"open({str(tmp_path / 'tried')!r}, 'x')"
    crashes_once = f"'again' if os.path.exists({str(tmp_path / 'tried')!r}) else {once} and os._exit(1)"
    items = [text.replace("os.", "__import__('os').") for text in ("os._exit(3)", crashes_once, "6 * 7")]
    before = dict(os.environ), multiprocessing.get_start_method(allow_none=True)
    answers = list(filter(None, map_in_workers(EVALUATE, items, 2)))
    crash, *others = map(dict(answers).get, items)
    assert len(answers) == 3 and others == ["again", 42]
    assert isinstance(crash, WorkerDied) and str(crash) == "the solver crashed (exit code 3)"
    assert before == (dict(os.environ), multiprocessing.get_start_method(allow_none=True))


def test_closing_the_map_ends_a_busy_worker():
    items = ["__import__('os').getpid()", "sum(range(10**15))"]
    with closing(map_in_workers(EVALUATE, items, 1)) as answers:
        worker = psutil.Process(next(filter(None, answers))[1])
    assert has_ended(worker)


def test_a_worker_that_cannot_be_prepared_is_no_items_fault():
    with pytest.raises(WorkerFailed, match="exit code 5"):
        list(map_in_workers(partial(os._exit, 5), [1], 1))

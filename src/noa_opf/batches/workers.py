"""The processes that solve samples. Each prepares the network once, and one that crashes is replaced."""

import pickle
import signal
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from noa_opf.batches.progress import show_above_bar
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.change import Change
from noa_opf.grid.change_tables import Changes
from noa_opf.record.answer import Answer
from noa_opf.record.plugins.blame import blame_plugin
from noa_opf.record.plugins.plugin import Plugin
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.batch_samples import Sample, pack, tables_of
from noa_opf.workers import WorkerDied, map_in_workers, unblock_signals


class Task(NamedTuple):
    """What all samples share."""

    case: Case
    settings: Settings
    plugins: bytes
    certificates: bool
    prices: bool  # a batch of format 1 has no tables of shadow prices

    def pack(self, number: int, change: Change, answer: Answer) -> Sample:
        case = change.applied(self.case)
        tables = tables_of(case, answer.point, self.settings.formulation, change, self.prices)
        return pack(number, answer, tables, change, self.certificates)

    def fresh_settings(self) -> Settings:
        """With new copies of the plug-ins, so that no state passes from one sample to the next."""
        plugins: dict[str, Any] = {key: Plugin(*parts) for key, parts in pickle.loads(self.plugins).items()}
        if "method" in plugins:
            plugins["method"] = replace(self.settings.method, name=plugins["method"])
        return replace(self.settings, threads=1, **plugins)


def packed_plugins(settings: Settings) -> bytes:
    """The plug-ins for another process, also those of a script or a notebook."""
    from joblib.externals.loky.backend.reduction import dumps

    modules = {one for plugin in settings.plugins.values() for one in plugin.modules_unlike_their_files()}
    try:
        with ExitStack() as undo:
            for module in modules:  # it goes as it is in memory, or a worker would import other code
                from joblib.externals import cloudpickle

                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(dumps({key: plugin.with_code() for key, plugin in settings.plugins.items()}))
    except Exception as error:  # whatever an object's own pickling raises
        names = " or ".join(f"{key}={plugin}" for key, plugin in settings.plugins.items())
        raise InputError(
            f"{names} cannot be sent to a batch's processes ({error}): name it by its dotted path"
        ) from None


def solve_samples(
    task: Task, loads: Changes, numbers: Iterable[int], count: int, should_stop: Callable[[], bool]
) -> Generator[Sample | None, None, None]:
    """The samples as `count` workers finish them, and None now and then while none does."""
    items, has_complained = ((number, loads.of(number)) for number in numbers), False
    with closing(map_in_workers(partial(_prepare, task), items, count, should_stop)) as finished:
        for one in finished:
            match one:
                case (number, change), WorkerDied() as death:
                    yield task.pack(number, change, Answer("unsolved", str(death)))
                case _, InputError() as error:
                    raise error
                case _, (Sample() as sample, complaint):
                    if complaint and not has_complained:  # once, as it may come with every sample
                        has_complained = True
                        show_above_bar(f"sample {sample.number}: {complaint}")
                    yield sample
                case None:
                    yield None


def _prepare(task: Task) -> Callable[[tuple[int, Change]], tuple[Sample, str | None] | InputError]:
    """What a worker does with a sample. It writes no file, so it may be killed at any moment."""
    from noa_opf.batches.solving import SampleSolver  # the parent has no need of the solvers

    solver, signals, complaints = SampleSolver(task.case), list[int](), list[str | None]()
    if plugins := task.settings.plugins:
        solver.on_error = lambda error: complaints.append(_complaint(error, plugins))
        may_use_scs = task.settings.solver.backend in ("scs", "cvxpy")  # which takes over Ctrl-C
        unblock_signals(signals.append, but=[signal.SIGINT] if may_use_scs else [])

    def solve(item: tuple[int, Change]) -> tuple[Sample, str | None] | InputError:
        number, change = item
        # A signal to the whole job ends a plug-in's subprocess, and that is no fault of the sample.
        for _ in range(2):
            signals.clear()
            complaints.clear()
            answer = solver.solve(change.applied(task.case), settings := task.fresh_settings())
            if not signals:
                break
        if answer.status == "unsolved" and (error := _lost_plugin(settings)):
            return error
        return task.pack(number, change, answer), next(iter(complaints), None)

    return solve


def _complaint(error: BaseException, plugins: Mapping[str, Plugin]) -> str | None:
    """What a single run would show of a plug-in's error."""
    if isinstance(error, InputError):
        return str(error)
    blame = blame_plugin(error, plugins)
    return blame and f"{blame.message}\n{blame.traceback.rstrip()}"


def _lost_plugin(settings: Settings) -> InputError | None:
    """An edit of a plug-in must stop the batch, or every later sample would be stored as `unsolved`."""
    for key, plugin in settings.plugins.items():
        try:
            plugin.make(key)
        except InputError as error:
            cause = f"no longer loads ({error.__cause__})" if error.__cause__ else "was edited"
            return InputError(f"the batch has stopped, as {key}={plugin} {cause}: restore it, and resume")
    return None

"""One attempt at a single run: the solve as it goes, then its files and its MLflow run."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Request
from noa_opf.cli.outcome import NotSaved
from noa_opf.cli.run.folder import RunFolder
from noa_opf.cli.run.solver_process import POLL_SECONDS, PluginRaised, SolverCrashed, SolverProcess
from noa_opf.record.answer import Answer
from noa_opf.record.progress import STAGES
from noa_opf.reports.storage import files
from noa_opf.reports.storage.result_json import RunRecord, summarise
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.text.terminal import Terminal
from noa_opf.tracking.tracker import Tracker

STOPPED = "stopped by Ctrl-C or SIGTERM"


class Ending(NamedTuple):
    """How an attempt at a run or a batch ended."""

    report: dict[str, Any]  # result.json, or a batch's report
    lines: dict[str, str]  # of its summary, by label
    is_complete: bool
    is_resumable: bool
    keeps_checkpoint: bool = False


class RunAttempt:
    def __init__(
        self, request: Request, folder: RunFolder, terminal: Terminal, tracker: Tracker, launch: Launch
    ) -> None:
        self._request, self._folder = request, folder
        self._is_stopping = partial(stop.requested, launch.stop_file)
        self._terminal, self._tracker, self._recorder = terminal, tracker, files.Recorder(folder.path)
        self._plugin_raised = False
        # It starts here, as the tracker's thread changes the environment that a new process reads.
        log = folder.path / "solver.log"
        self._solver = SolverProcess(request.case, request.settings, folder.checkpoint, log, request.plots)

    def solve(self) -> Ending:
        """Solve, save and log. If a write fails, the screen still gets the result."""
        request, path, result = self._request, self._folder.path, None
        try:
            with self._solver as solver:
                solver.start()
                ending = self._follow(solver)
                complete, stopped = isinstance(ending, Answer), ending == STOPPED
                result = self._result(ending)
                if not stopped or result.point or result.schedule:
                    self._tracker.wait_for_imports()
                summary = files.write_results(path, result)
                figures = solver.finish(self._is_stopping) if complete else None
                # Whoever stops a run does not want to wait for figures.
                if request.plots and (figures or not self._is_stopping()):
                    files.write_plots(path, result, figures)
        except OSError as error:
            summary = summarise(result or self._result("stopped, as its files could not be written"))
            self._terminal.conclude(summary_lines(summary), path)
            raise NotSaved(error, summary) from error
        self._tracker.end(result, summary, killed=stopped)
        can_go_on = result.reason is not None or request.settings.method.traits.proves  # to a smaller gap_tol
        return Ending(
            summary, summary_lines(summary), complete, not (complete or self._plugin_raised), can_go_on
        )

    def _follow(self, solver: SolverProcess) -> Answer | str:
        """Report on the solve until there is an answer, or a reason why there will be none."""
        listeners = [self._recorder, self._terminal, self._tracker]
        stopping = False
        try:
            while (answer := solver.relay(listeners, POLL_SECONDS)) is None:
                if not stopping and self._is_stopping():
                    stopping = True
                    solver.kill()  # what it has already sent is still relayed
                    self._terminal.say("stopping, and saving the history so far")
                self._show_output(solver, has_ended=False)
                self._tracker.flush()
                self._terminal.show_life()
        except SolverCrashed as crash:
            self._plugin_raised = isinstance(crash, PluginRaised)
            return STOPPED if self._is_stopping() else str(crash)
        finally:
            self._show_output(solver, has_ended=True)
        return answer

    def _show_output(self, solver: SolverProcess, has_ended: bool) -> None:
        """Pass on what a run with a plug-in prints, a traceback included."""
        for line in solver.new_output(has_ended) if self._request.settings.plugins else ():
            self._terminal.say(line, sys.stderr)

    def _result(self, ending: Answer | str) -> RunRecord:
        request = self._request
        if isinstance(ending, str):
            from noa_opf.methods.ending import salvaged  # it loads the solvers

            ending = self._recorder.so_far(ending, self._solver.seconds)
            if not self._plugin_raised:  # a point from its checkpoint would pass for a success
                ending = salvaged(ending, self._folder.checkpoint, request.settings, request.case)
        total = (ending.seconds.get("total") or 0.0) + request.read_seconds
        seconds = {**dict.fromkeys(STAGES), **ending.seconds, "read": request.read_seconds, "total": total}
        return RunRecord.of(replace(ending, seconds=seconds), request.case, request.settings)

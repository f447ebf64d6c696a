"""One attempt at a run: the solve as it goes, then its files, its MLflow run and its summary."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from noa_opf.cli import stop
from noa_opf.cli.config.request import Request
from noa_opf.cli.outcome import NotSaved
from noa_opf.cli.run.folder import RunFolder
from noa_opf.cli.run.solver_process import POLL_SECONDS, PluginRaised, SolverCrashed, SolverProcess
from noa_opf.methods.answer import STAGES, Answer
from noa_opf.reports.result import Result
from noa_opf.reports.storage import files
from noa_opf.reports.text.terminal import Terminal
from noa_opf.tracking.tracker import Tracker

PROMPT_SECONDS = 5  # that the summary waits for MLflow
STOPPED = "stopped by Ctrl-C or SIGTERM"


class Attempt:
    def __init__(
        self,
        request: Request,
        folder: RunFolder,
        terminal: Terminal,
        tracker: Tracker,
        stop_file: Path | None,
    ) -> None:
        self._request, self._folder, self._stop_file = request, folder, stop_file
        self._terminal, self._tracker, self._recorder = terminal, tracker, files.Recorder(folder.path)
        self._plugin_raised = False

    def run(self) -> dict[str, Any]:
        """Solve, save and log, and return result.json. If a write fails, the screen still gets the result."""
        request, folder, tracker = self._request, self._folder, self._tracker
        result = None
        # It starts first, as the tracker's thread changes the environment that a new process reads.
        solver = SolverProcess(request.case, request.settings, folder.checkpoint, folder.log, request.plots)
        with tracker:
            try:
                with solver:
                    solver.start()
                    ending = self._follow(solver)
                    complete, stopped = isinstance(ending, Answer), ending == STOPPED
                    result = self._result(ending, solver.seconds)
                    summary = self._write(result, stopped)
                    figures = solver.finish(self._is_stopping) if complete else None
                    # Whoever stops a run does not want to wait for figures.
                    if request.plots and (figures or not self._is_stopping()):
                        files.write_plots(folder.path, result, figures)
            except OSError as error:
                result = result or self._result("stopped, as its files could not be written", solver.seconds)
                self._terminal.end(summary := files.summarise(result), folder.path, None, resumable=False)
                raise NotSaved(error, summary) from error
            tracker.end(result, summary, killed=stopped)
            tracker.wait(PROMPT_SECONDS)  # the summary says where the run is, if that is known by then
            resumable = not (complete or self._stop_file or self._plugin_raised)
            self._terminal.end(summary, folder.path, tracker.location, resumable)
        if complete and not tracker.failed:
            # A proof can always go on, to a smaller gap_tol.
            folder.finish(keep_checkpoint=result.reason is not None or request.settings.method.traits.proves)
        return summary

    def _is_stopping(self) -> bool:
        return stop.requested(self._stop_file)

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

    def _result(self, ending: Answer | str, seconds_so_far: float) -> Result:
        request = self._request
        if isinstance(ending, str):
            from noa_opf.methods.ending import salvaged  # it loads the solvers

            ending = self._recorder.so_far(ending, seconds_so_far)
            if not self._plugin_raised:  # a point from its checkpoint would pass for a success
                ending = salvaged(ending, self._folder.checkpoint, request.settings, request.case)
        total = (ending.seconds.get("total") or 0.0) + request.read_seconds
        seconds = {**dict.fromkeys(STAGES), **ending.seconds, "read": request.read_seconds, "total": total}
        return Result.of(replace(ending, seconds=seconds), request.case, request.settings)

    def _write(self, result: Result, stopped: bool) -> dict[str, Any]:
        if not stopped or result.point is not None:
            self._tracker.wait_for_imports()
        return files.write_results(self._folder.path, result)

"""A job's folder: whether its job finished, and how an attempt takes it over."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from noa_opf.batches.running import Plan, open_batch
from noa_opf.cli.config.request import Request
from noa_opf.errors import InputError
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.checkpoint import FREE_TO_CHANGE, Checkpoint, penalty_in
from noa_opf.record.spec import Spec
from noa_opf.reports.storage.folders import CHECKPOINT, CODE, HEADER, RESULT, UNFINISHED, Folder, move
from noa_opf.reports.storage.reading import entries_of
from noa_opf.reports.storage.result_json import Summary, read_summary
from noa_opf.reports.storage.sweeps import batch_report


class RunFolder(Folder):
    """The folder of a job of the command line."""

    @property
    def checkpoint(self) -> Path:
        return self.path / CHECKPOINT

    def was_begun_by(self, attempt: str) -> bool:
        """Whether this attempt has run here before, as a job has that was pre-empted and requeued."""
        return self.has(UNFINISHED) and (self.path / UNFINISHED).read_bytes() == attempt.encode()

    def settled(self, request: Request) -> Request:
        """The request with the penalty that it is to use: a resumed run keeps the one that it began with."""
        if request.batch:
            batch = request.batch.settled(self.path if request.resume else None)
            return replace(request, batch=batch, settings=batch.settings)
        begun_with = penalty_in(self.checkpoint) if request.resume else None
        if request.resume and not begun_with and self.has(RESULT):
            with suppress(InputError), entries_of(self.path):  # a damaged one is refused or replaced later
                begun_with = read_summary(self.path)["settings"]["method"]["penalty"]
        return replace(request, settings=request.settings.with_penalty(begun_with))

    def finished_result(self, request: Request) -> dict[str, Any] | None:
        """The folder's result.json, or its batch's report, if it is the finished answer to this request."""
        self.require_resumable("batch" if request.batch else "run")
        is_finished = self.has(RESULT, HEADER) and not self.has(UNFINISHED)
        if request.batch:
            batch = open_batch(self, request.batch, resume=True)[0] if self.holds("batch") else None
            if batch and batch.summary and is_finished and not batch.missing():
                return batch_report(batch.header, batch.summary)
            return None
        asked = Spec.of(_data(fingerprint(request.case), asdict(request.case.scenario)), request.settings)
        if is_finished:
            changed = _spec(summary := read_summary(self.path)).differences(asked, free=["threads"])
            if not changed:
                return summary
            if self.has(CHECKPOINT) and set(changed) <= set(FREE_TO_CHANGE):
                return None
        else:
            Checkpoint(self.checkpoint, request.case, request.settings)  # refuses that of another run
            # A run with a plug-in may have been stopped before it had a checkpoint.
            is_known = asked.plugins and self.has(RESULT)
            changed = _spec(read_summary(self.path)).edits(asked) if is_known else []
            if not changed:
                return None
        raise InputError(
            f"cannot resume: {self.path} holds a run that differs in {', '.join(changed)}; "
            "choose another folder, or leave out resume=true"
        )

    @contextmanager
    def taken_over(self, attempt: str, resume: bool, plan: Plan | None = None) -> Iterator[str | None]:
        """Set an earlier job's files aside, lest they pass for this one's, or resume it. Yields a notice.

        A batch has a `plan`. A single run's refusal, which may come as late as the solve, puts them back.
        """
        used, notice = self.holds_a_job, None
        if plan:
            is_resumed = resume and self.holds("batch")
            batch, previous = open_batch(self, plan, resume)
            if is_resumed:
                done = batch.count - len(batch.missing())
                notice = f"resuming, with {done:,} of {batch.count:,} samples finished"
        else:
            kept = CHECKPOINT if resume and self.has(CHECKPOINT) else None
            previous, notice = self.set_aside(but=kept), kept and "resuming from the checkpoint"
        try:
            (self.path / UNFINISHED).write_text(attempt)
            if previous and not notice:
                notice = f"an earlier run's files were moved to the subfolder `{previous.name}`"
            yield notice
        except InputError:
            if not plan:
                shutil.rmtree(self.path / CODE, ignore_errors=True)
                for name in set(self.job_files(with_configs=used)) - {kept}:
                    (self.path / name).unlink(missing_ok=True)
                if previous:
                    move(self.job_files(), previous, self.path)
            raise
        finally:
            (self.path / f"{CHECKPOINT}.partial").unlink(missing_ok=True)

    def finish(self, keep_checkpoint: bool) -> None:
        (self.path / UNFINISHED).unlink()
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def _data(case: str, scenario: Mapping[str, Any]) -> dict[str, Any]:
    """A single run's part of a `Spec`. An edit that its release lacked was not made."""
    edits = asdict(Scenario()) | dict(scenario)
    return {f"case.{key}": value for key, value in edits.items()} | {"case": case}


def _spec(summary: Summary) -> Spec:
    data = _data(summary["case"]["fingerprint"], summary["case"].get("scenario") or {})
    return Spec(data, summary["settings"], summary.get("plugins", {}))

"""A sweep's folder: its tag, and where an earlier sweep's files go."""

import os
import secrets
import time
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from omegaconf import DictConfig

from noa_opf.cli.config.saved_config import save_masked
from noa_opf.cli.sweep.plan import Job
from noa_opf.reports.storage.folders import (
    BEST,
    HEADER,
    HEAT_MAP,
    MAIN_FILES,
    PREVIOUS,
    RESULT,
    SWEEP_CONFIG,
    SWEEP_PLOTS,
    TABLE,
    TAG,
    TRIALS,
    Folder,
    locked,
    move,
    next_previous,
)

OWN_FILES = (TABLE, SWEEP_CONFIG, TAG, *SWEEP_PLOTS, HEAT_MAP, TRIALS, BEST)
DEEPEST_JOB = 3  # levels of hydra.sweep.subdir at which an earlier job is looked for


class SweepFolder(Folder):
    @cached_property
    def previous(self) -> Path:
        """The new subfolder for the earlier sweep's table and figures, and for jobs that this sweep lacks."""
        return next_previous(self.path)

    @property
    def is_used(self) -> bool:
        return self.has(*MAIN_FILES.values(), SWEEP_CONFIG)

    def tag(self, resume: bool) -> str:
        kept = (self.path / TAG).read_text().strip() if resume and self.has(TAG) else None
        return kept or f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"

    def describe(self, config: DictConfig, tag: str) -> None:
        save_masked(config, self.path / SWEEP_CONFIG)
        (self.path / TAG).write_text(tag)

    def make_room(self, jobs: Sequence[Job]) -> None:
        """Set an earlier sweep's files aside at the start, lest they pass for those of a job not reached."""
        paths = {job.folder for job in jobs if job.folder and job.folder.is_dir()}
        if self.has(RESULT, HEADER):  # the folder was a single run's or batch's
            paths.add(self.path)
        runs = [Folder(path, self.config_folder) for path in sorted(paths)]
        sources = {os.path.realpath(os.path.expanduser(str(job.values.get("case.source")))) for job in jobs}
        for run in runs:
            with locked(run.path):  # refuse before anything has moved
                run.refuse_to_move(sources)
        for run in runs:
            with locked(run.path):
                run.set_aside()
        if self.is_used:
            self.set_aside_own_files()

    def set_aside_all_but(self, folders: Collection[Path]) -> int:
        """Set aside the earlier jobs that this sweep does not have, and return how many there were."""
        strays = [path for path in self._jobs(self.path, DEEPEST_JOB) if path.resolve() not in folders]
        for path in strays:
            with locked(path):  # refuses a job that is still running
                name = path.relative_to(self.path)
            move([name], self.path, self.previous)
        if strays and self.has(TABLE):
            self.set_aside_own_files()
        return len(strays)

    def set_aside_own_files(self) -> None:
        move(OWN_FILES, self.path, self.previous)

    def _jobs(self, folder: Path, depth: int) -> Iterator[Path]:
        """The folders of a sweep's jobs below this one, but not single runs or other sweeps."""
        for path in sorted(folder.glob("[!.]*/")):
            if PREVIOUS.fullmatch(path.name) or path.is_symlink() or (path / SWEEP_CONFIG).exists():
                continue
            described = path / (self.config_folder or ".hydra") / "hydra.yaml"
            if described.exists():
                if b"mode: MULTIRUN" in described.read_bytes():
                    yield path
            elif folder == self.path and path.name.isdigit() and (path / ".lock").exists():
                yield path
            elif depth > 1:
                yield from self._jobs(path, depth - 1)

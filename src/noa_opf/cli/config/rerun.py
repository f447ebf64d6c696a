"""`--rerun`: a stored run as the overrides and the case that solve it again."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from noa_opf.cli.config.overrides import as_value
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import Changes
from noa_opf.grid.scenario import Scenario
from noa_opf.record.plugins.plugin import library_targets, remade
from noa_opf.record.settings import Settings, flatten
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.batch_loads import LOADS_FILES, NUMBERS, read_stored_loads
from noa_opf.reports.storage.folders import HEADER, RESULT, Folder
from noa_opf.reports.storage.reading import entries_of
from noa_opf.reports.storage.result_json import Summary, read_summary
from noa_opf.reports.storage.stored_case import CASE_FILE, find_case
from noa_opf.tracking.artifacts import download
from noa_opf.tracking.courier import ask
from noa_opf.tracking.store import Destination, open_client, root_cause

_RUN_ID = re.compile(r"[0-9a-f]{32}")
_NEEDED = (RESULT, HEADER, CASE_FILE, *LOADS_FILES, "history.csv", "samples.parquet", "solved.m")


@dataclass(frozen=True)
class StoredRun:
    """A run or a batch that is to be solved again."""

    folder: Path
    origin: str  # as the user named it
    summary: Summary  # its result.json, or its batch.json

    def case(self, source: str, scenario: Scenario) -> Case:
        """Its own case, with any further edits. If the user has named another, that one."""
        if source != self._source:
            return load_case(source, **asdict(scenario))
        with entries_of(self.folder):
            try:
                found = find_case(self.folder, self.summary)
            except InputError as error:
                lack = str(error).partition("; if the case file moved")[0]
                raise InputError(f"{self.origin} lacks its case ({lack}); give it as case.source") from None
        if not found.matches:
            raise InputError(f"{self.origin} lacks its case, as {found.origin} has other data")
        for name in ("load_scale", "rating_scale"):
            if 1 not in (getattr(scenario, name), getattr(found.case.scenario, name)):
                raise InputError(
                    f"the stored case is already scaled by case.{name}; give its case.source too"
                )
        return load_case(found.case, **asdict(scenario))

    def loads(self, case: Case, file: str | None) -> Changes | None:
        """Its own table of loads, unless it had none or the user has named another."""
        if file != NUMBERS or "digest" not in self.summary.get("loads", ()):
            return None
        if not Folder(self.folder).has(NUMBERS):
            raise InputError(f"{self.origin} lacks its table of loads; give that file as batch.loads")
        return read_stored_loads(self.folder, case, self.summary["loads"])

    def overrides(self, typed: Sequence[str], is_forced: bool) -> list[str]:
        """Its settings, then the user's. Choosing a method or a solver drops the stored one's settings."""
        own = {word.lstrip("+~").partition("=")[0] for word in typed}
        own |= {"batch.loads", "batch.samples"} if own & {"batch.loads", "batch.samples"} else set()
        with entries_of(self.folder):
            settings, defaults = Settings.from_summary(self.summary), flatten(Settings())
            values = {key: one for key, one in flatten(settings).items() if one != defaults[key]}
            if "method" in settings.plugins and settings.method.penalty == "bad_bags":
                del values["method.penalty"]  # which is what `auto` means beside a plug-in
            values |= {"case.source": self._source, **self._batch_values()}
            values = {key: one for key, one in values.items() if not own & {key, key.partition(".")[0]}}
            for key in values.keys() & settings.plugins:
                values[key] = _plugin_config(key, self.summary["plugins"][key], is_forced)
        chosen = {key: as_value(one) for key, one in values.items()}
        return [*(f"{key}={text}" for key, text in chosen.items()), *typed]

    @property
    def _source(self) -> str:
        return str(self.summary["case"]["source"] or self.summary["case"]["name"])

    def _batch_values(self) -> dict[str, Any]:
        if (loads := self.summary.get("loads")) is None:
            return {}
        drawn = {"loads": NUMBERS} if "digest" in loads else {k: loads[k] for k in loads if k != "infeed"}
        return {f"batch.{key}": drawn[key] for key in drawn} | {
            "batch.certificates": self.summary["certificates"]
        }


@contextmanager
def stored_run(given: str, destination: Destination) -> Iterator[StoredRun]:
    """From a folder, or else from the store, whose files are then kept in a temporary one."""
    with TemporaryDirectory(prefix="noa-opf-") as place:
        path = Path(given).expanduser()
        if _RUN_ID.fullmatch(given) and not os.path.lexists(path):
            _fetch(given, destination, path := Path(place))
        folder = Folder(path.parent if path.name in (RESULT, HEADER) else path)
        if not folder.has(RESULT, HEADER):
            holds = "holds a sweep; give one of its runs" if folder.holds("sweep") else "has no result.json"
            raise InputError(f"--rerun takes a run's folder or its MLflow id, and {given} {holds}")
        summary = StoredBatch(folder.path).header if folder.has(HEADER) else read_summary(folder.path)
        yield StoredRun(folder.path.absolute(), given, summary)


def _fetch(run_id: str, destination: Destination, folder: Path) -> None:
    if destination.database and not destination.database.exists():
        raise InputError(f"there is no {destination.database}; name the run's store with tracking.uri")
    try:
        ask(
            destination,
            lambda: download(open_client(destination), run_id, _NEEDED, folder, destination.database),
        )
    except Exception as error:
        raise InputError(f"cannot get the run from {destination.public_uri}: {root_cause(error)}") from None


def _plugin_config(key: str, record: Mapping[str, Any], is_forced: bool) -> Mapping[str, Any]:
    """A stored name is not trusted as a typed one is: it could call any function that is installed."""
    name, advice = record["name"], f"add --force to go on, or choose one yourself with {key}=..."
    if name.startswith("__main__.") or "<" in name:
        raise InputError(f"the run lacks {key}={name}, which was in a script; name a module's with {key}=...")
    if not is_forced and (foreign := library_targets(key, record, Path.cwd())):
        raise InputError(f"the stored {key} would call {foreign[0]}, which is not your own code; {advice}")
    plugin = remade(key, record, Path.cwd())
    if not is_forced and plugin.source_hash != record["source_hash"]:
        raise InputError(f"the source of {key}={name} differs from the stored run's; {advice}")
    return plugin.config

"""The case files that a folder or a glob stands for."""

import glob
import os
import re

from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.formats.loading import refuse_a_run
from noa_opf.formats.nets.saved import is_saved_net

MATPOWER_SUFFIXES = (".m", ".mat")
SUFFIXES = (*MATPOWER_SUFFIXES, ".json")


def names_a_file(source: str) -> bool:
    """Whether a source is a file, allowing for a missing .m or .mat as `load_case` does."""
    return any(os.path.isfile(os.path.expanduser(source) + suffix) for suffix in ("", *MATPOWER_SUFFIXES))


def is_collection(source: object) -> bool:
    if not isinstance(source, str) or names_a_file(source):
        return False
    if os.path.isdir(os.path.expanduser(source)):
        return source not in catalogue.names()
    return glob.escape(source) != source


def case_files(collection: str) -> list[str]:
    """The case files of a folder or a glob, but for hidden ones. Their order is fixed, for resuming."""
    path = os.path.expanduser(collection)
    is_folder = os.path.isdir(path)
    found = glob.glob(os.path.join(glob.escape(path), "*") if is_folder else path, recursive=True)
    files = [file for file in found if os.path.isfile(file) and _is_case(file)]
    if is_folder and {os.path.basename(file) for file in files} <= {"solved.m"}:
        refuse_a_run(collection)
    if not files:
        place = f"{'is in the folder' if is_folder else 'matches'} {collection}"
        raise InputError(f"no .m or .mat file {place} (nor a pandapower net saved as .json)")
    return sorted(files, key=_by_number)


def _is_case(file: str) -> bool:
    name = file.lower()
    return name.endswith(MATPOWER_SUFFIXES) or (name.endswith(".json") and is_saved_net(file))


def _by_number(path: str) -> tuple[list[str | int], str]:
    """A sort key that puts case9 before case14."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))], path

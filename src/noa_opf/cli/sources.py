"""The case files that a folder or a glob stands for."""

import glob
import os
import re

from noa_opf.errors import InputError
from noa_opf.formats import catalogue

SUFFIXES = (".m", ".mat")


def names_a_file(source: str) -> bool:
    """As `load_case` finds one, which allows for a missing extension."""
    return any(os.path.isfile(os.path.expanduser(source) + suffix) for suffix in ("", *SUFFIXES))


def is_collection(source: object) -> bool:
    if not isinstance(source, str) or names_a_file(source):
        return False
    if os.path.isdir(os.path.expanduser(source)):
        return source not in catalogue.names()
    return glob.escape(source) != source


def case_files(collection: str) -> list[str]:
    """In a fixed order, because a resumed sweep matches its jobs by number. Hidden files are left out."""
    path = os.path.expanduser(collection)
    is_folder = os.path.isdir(path)
    found = glob.glob(os.path.join(glob.escape(path), "*") if is_folder else path, recursive=True)
    files = [file for file in found if file.lower().endswith(SUFFIXES) and os.path.isfile(file)]
    if not files:
        raise InputError(f"no .m or .mat file {'is in the folder' if is_folder else 'matches'} {collection}")
    return sorted(files, key=_by_number)


def _by_number(path: str) -> tuple[list[str | int], str]:
    """case9 before case14."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))], path

"""The command's flags, and its words as Hydra's overrides."""

import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import NoReturn

from noa_opf.cli.config.overrides import literal, quote_text
from noa_opf.cli.config.run_settings import all_settings
from noa_opf.cli.config.sources import SUFFIXES, is_collection, names_a_file
from noa_opf.cli.hydra_adapter import hydra_flags
from noa_opf.errors import InputError
from noa_opf.formats import catalogue


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def parser() -> ArgumentParser:
    """Hydra's flags, and ours."""
    flags = _Parser("noa-opf", parents=[hydra_flags()], conflict_handler="resolve", add_help=False)
    flags.add_argument("--version", action="store_true", help="Show noa-opf's version")
    flags.add_argument("--list-cases", action="store_true", help="List the catalogue's cases")
    flags.add_argument("--json", action="store_true", help="Print result.json alone on standard output")
    flags.add_argument("--ui", action="store_true", help="Serve MLflow's UI")
    flags.add_argument("--port", type=int, default=5000, help="The port of --ui")
    flags.add_argument("--compare", action="store_true", help="Compare the runs in the folders that follow")
    flags.add_argument("--rerun", metavar="FOLDER_OR_RUN_ID", help="Solve a stored run again")
    flags.add_argument("--force", action="store_true", help="With --rerun, accept any plug-in that it names")
    flags.add_argument("--experimental-rerun", help=SUPPRESS)  # Hydra's, which `parse` refuses
    flags.set_defaults(config_name="config")
    return flags


def parse(argv: Sequence[str] | None) -> Namespace:
    arguments, unknown = parser().parse_known_intermixed_args(argv)
    for flag in unknown[:1]:
        key = flag.lstrip("-").partition("=")[0].replace("-", "_")
        hint = f"write {key}=VALUE" if key in all_settings() else "--help lists them"
        raise InputError(f"there is no flag {flag}; {hint}")
    if arguments.experimental_rerun is not None:
        raise InputError("noa-opf has no --experimental-rerun; use --rerun FOLDER, or add resume=true")
    cases = [word for word in arguments.overrides if _is_bare(word)]
    overrides = [quote_text(word) for word in arguments.overrides if word not in cases]
    if arguments.force and arguments.rerun is None:
        raise InputError("--force goes with --rerun")
    if arguments.compare:
        arguments.folders, cases = cases, []
    if cases:
        if misplaced := [word for word in cases if word in all_settings() and not _is_path(word)]:
            raise InputError(f"{misplaced[0]} is a setting: write {misplaced[0]}=VALUE, with no spaces")
        if twice := [word for word in overrides if word.startswith(("case=", "case.source="))]:
            raise InputError(f"the case is given twice: {cases[0]} and {twice[0]}")
        cases = [name for word in cases for name in ([word] if _exists(word) else word.split(","))]
        overrides.insert(0, _choose(cases))
    arguments.overrides, arguments.several_cases = overrides, len(cases) > 1
    return arguments


def _is_bare(word: str) -> bool:
    """Whether a word is a case, and not an override, which has an `=` or deletes a `~key`."""
    if word.partition("=")[0] in all_settings() and "=" in word:
        return False
    return _exists(word) or ("=" not in word and (not word.startswith("~") or "/" in word))


def _exists(word: str) -> bool:
    return os.path.exists(os.path.expanduser(word))


def _is_path(word: str) -> bool:
    return names_a_file(word) or is_collection(word) or "/" in word or word.lower().endswith(SUFFIXES)


def _choose(cases: Sequence[str]) -> str:
    """The override for these cases. Names go through the `case` group, which may bring settings."""
    known = catalogue.names()
    if all(
        word in known or (word.isascii() and word.isidentifier() and not _is_path(word)) for word in cases
    ):
        return f"case={','.join(cases)}"
    return f"case.source={','.join(map(literal, cases))}"

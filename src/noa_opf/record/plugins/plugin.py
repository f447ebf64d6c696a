"""A user's own rule, order or method: how it is found, made and recorded."""

import functools
import importlib
import inspect
import json
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from noa_opf.errors import InputError, described
from noa_opf.record.plugins.edits import differences_from_files, importing_anew
from noa_opf.record.plugins.identity import (
    as_json,
    definition_of,
    is_own,
    name_of,
    own_modules,
    parameters_of,
    source_hash,
)
from noa_opf.record.traits import Traits

TARGET = "_target_"
_DOTTED_PATH = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")
# What `as_json` makes of an array, an infinity, a NaN and a key that is a number.
_NOT_AS_GIVEN = re.compile(r'"array [0-9a-f]{16}"|"-?inf"|"nan"|"-?[\d.]+":')
HYDRA_KEYS = (TARGET, "_partial_", "_args_", "_convert_", "_recursive_")
_imported: set[str] = set()  # the modules that plug-ins have brought in from a working directory


@dataclass(frozen=True)
class _Import:
    """How to make a plug-in again, in any process."""

    config: Mapping[str, Any]  # with a `_target_`
    directory: Path

    def __call__(self) -> tuple[Any, str]:
        """The callable, and the hash of it and of every target that its config names."""
        with _looking_in(self.directory, targets := list(_targets(self.config))):
            function = _instantiate(self.config, is_plugin=True)
            return function, source_hash([function, *map(pkgutil.resolve_name, targets)])


class Plugin(str):
    """A plug-in's name, which is how settings and files show it, and what else is known of it.

    One that was read from a folder, or from a pickle of a Python object, is only a record, and cannot run.
    """

    parameters: dict[str, Any]
    source_hash: str
    traits: Traits
    _make: Callable[[], Any] | None

    def __new__(
        cls,
        name: str,
        parameters: Mapping[str, Any],
        source_hash: str,
        traits: Traits,
        make: Callable[[], Any] | None = None,
    ) -> Self:
        plugin = super().__new__(cls, name)
        plugin.parameters, plugin.source_hash = dict(parameters), source_hash
        plugin.traits, plugin._make = traits, make
        return plugin

    def __reduce__(self) -> tuple[Any, ...]:
        make = self._make if isinstance(self._make, _Import) else None
        return Plugin, (str(self), self.parameters, self.source_hash, self.traits, make)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def make(self, key: str) -> Callable[..., Any]:
        """The callable itself. One that was named by its path is made anew, and so starts with no state."""
        if self._make is None:
            raise InputError(f"{key}={self} is only the record of a plug-in: pass the plug-in itself")
        function: Callable[..., Any]
        with _blaming(key, self):
            function, digest = (
                self._make() if isinstance(self._make, _Import) else (self._make(), self.source_hash)
            )
        if digest != self.source_hash:
            raise InputError(f"{key}={self} was edited while the run was starting; start it again")
        return function

    @property
    def config(self) -> Mapping[str, Any]:
        """What names it on the command line. Empty unless it was given by its path."""
        return self._make.config if isinstance(self._make, _Import) else {}

    def with_code(self) -> tuple[Any, ...]:
        """The arguments that make it again, with the callable that a pickle of it leaves out."""
        return str(self), self.parameters, self.source_hash, self.traits, self._make

    def modules_unlike_their_files(self) -> list[ModuleType]:
        """The modules of a callable that was passed, if importing them would give another."""
        if self._make is None or isinstance(self._make, _Import) or not differences_from_files(self._make()):
            return []
        return own_modules([definition_of(self._make())])

    def record(self) -> dict[str, Any]:
        """What result.json holds of it."""
        record = {"name": str(self), "parameters": self.parameters, "source_hash": self.source_hash}
        return record | ({"traits": asdict(self.traits)} if self.traits != Traits() else {})

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `record`. Nothing is imported."""
        return cls(
            record["name"], record["parameters"], record["source_hash"], Traits(**record.get("traits", {}))
        )


def is_dotted_path(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, Plugin) and bool(_DOTTED_PATH.fullmatch(value))


def as_plugin(key: str, value: Any, directory: Path | None = None) -> Any:
    """A `Plugin` for a callable, a dotted path or a config with `_target_`. Other values stay as they are."""
    if is_dotted_path(value):
        value = {TARGET: value}
    elif inspect.isclass(value):
        with _blaming(key, name_of(value)):
            value = value()
    if isinstance(value, Mapping) and TARGET in value:
        name, recipe = str(value[TARGET]), _Import(dict(value), directory or Path.cwd())
        with _blaming(key, name):
            function, digest = recipe()
        given = {name: entry for name, entry in value.items() if name == "_args_" or name not in HYDRA_KEYS}
        return _plugin(key, name, function, parameters_of(function) | as_json(given), digest, recipe)
    if callable(value):
        digest = source_hash([value], differences_from_files(value))
        return _plugin(key, name_of(value), value, parameters_of(value), digest, lambda: value)
    return value


def source_files(plugins: Iterable[Plugin]) -> dict[str, bytes]:
    """The user's own files that the hashes of these plug-ins cover, each under its module's name."""
    files = {}
    for recipe in (plugin._make for plugin in plugins if isinstance(plugin._make, _Import)):
        with _looking_in(recipe.directory, targets := list(_targets(recipe.config))):
            for module in own_modules([definition_of(pkgutil.resolve_name(path)) for path in targets]):
                files[f"{module.__name__}.py"] = Path(str(module.__file__)).read_bytes()
    return files


def library_targets(key: str, record: Mapping[str, Any], directory: Path) -> list[str]:
    """What a record would have called that is not the user's own code. Nothing is called to find out."""
    targets = [record["name"], *_targets(list(record["parameters"].values()))]
    with _blaming(key, record["name"]), _looking_in(directory, targets):
        homes = {path: definition_of(pkgutil.resolve_name(path)).__module__ for path in targets}
        return [path for path, home in homes.items() if not is_own(sys.modules.get(home))]


def default_arguments(key: str, path: str, directory: Path | None) -> dict[str, Any]:
    """The parameters of the function or the class at a dotted path, each with its default."""
    with _blaming(key, path), _looking_in(directory or Path.cwd(), [path]):
        return {name: entry.default for name, entry in _signature(pkgutil.resolve_name(path)).items()}


def remade(key: str, record: Mapping[str, Any], directory: Path | None) -> Plugin:
    """The plug-in with a record's name and parameters. One whose record does not suffice is refused."""
    name, parameters = record["name"], record["parameters"]
    with _blaming(key, name), _looking_in(directory or Path.cwd(), [name]):
        signature = _signature(pkgutil.resolve_name(name))
    takes_any = any(entry.kind == entry.VAR_KEYWORD for entry in signature.values())
    defaults = {label: as_json(entry.default) for label, entry in signature.items()}
    given = {
        label: value
        for label, value in parameters.items()
        if (value != defaults[label] if label in defaults else takes_any or label == "_args_")
    }
    if not (lost := [label for label, value in given.items() if _NOT_AS_GIVEN.search(json.dumps(value))]):
        plugin: Plugin = as_plugin(key, {TARGET: name} | given, directory)
        if not (lost := [label for label in parameters if plugin.parameters.get(label) != parameters[label]]):
            return plugin
    raise InputError(f"the stored settings cannot give {key}={name} its {lost[0]}: pass the plug-in itself")


def _plugin(
    key: str,
    name: str,
    function: Any,
    parameters: dict[str, Any],
    digest: str,
    make: Callable[[], Any],
) -> Plugin:
    if not callable(function):
        raise InputError(f"{key}={name} is {described(function)}, which cannot be called")
    call = functools.partial(function)  # the partial of a partial has the function itself, and its arguments
    try:
        with suppress(ValueError):  # a compiled function may not tell its signature
            inspect.signature(call.func).bind(*call.args, None, **call.keywords)
    except TypeError as error:
        raise InputError(
            f"{key}={name} cannot be called with one argument and its parameters: {error}"
        ) from None
    if not isinstance(traits := getattr(function, "traits", None), Traits):
        traits = Traits()
    return Plugin(name, parameters, digest, traits, make)


@contextmanager
def _blaming(key: str, name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # importing a module runs it
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{key}={name} cannot be loaded: {cause}") from error


@contextmanager
def _looking_in(directory: Path, paths: list[str]) -> Iterator[None]:
    """Import from the directory first. Its modules are read anew, so that what runs is what was hashed."""
    while _imported:
        sys.modules.pop(_imported.pop(), None)
    before, place, writes_no_bytecode = set(sys.modules), str(directory), sys.dont_write_bytecode
    sys.path.insert(0, place)
    sys.dont_write_bytecode = True  # a cache goes by whole seconds, and would hide a quick edit
    importlib.invalidate_caches()
    try:
        with importing_anew(paths):
            yield
    finally:
        sys.dont_write_bytecode = writes_no_bytecode
        sys.path.remove(place)
        if place not in sys.path:  # for what the plug-in imports as it runs
            sys.path.append(place)
        _imported.update(name for name in set(sys.modules) - before if _lies_in(directory, name))


def _lies_in(directory: Path, name: str) -> bool:
    """Whether a module was found in the directory itself, and not in an environment below it."""
    top = sys.modules.get(name.partition(".")[0])
    places = getattr(top, "__path__", None) or [getattr(top, "__file__", None)]
    return any(place and Path(place).parent == directory for place in places)


def _instantiate(value: Any, is_plugin: bool = False) -> Any:
    """A config as Hydra reads it, but that a plain function needs no `_partial_`."""
    if isinstance(value, list):
        return [_instantiate(entry) for entry in value]
    if not isinstance(value, Mapping):
        return value
    given = {name: _instantiate(entry) for name, entry in value.items() if name not in HYDRA_KEYS}
    if TARGET not in value:
        return given
    target, first = pkgutil.resolve_name(value[TARGET]), _instantiate(list(value.get("_args_", ())))
    if not callable(target):
        return target
    lacks_argument = any(
        parameter.default is parameter.empty
        and name not in given
        and parameter.kind < parameter.VAR_POSITIONAL
        for name, parameter in list(_signature(target).items())[len(first) :]
    )
    is_bare = len(value) == 1
    if value.get("_partial_") or (is_plugin and not inspect.isclass(target) and (lacks_argument or is_bare)):
        return functools.partial(target, *first, **given) if first or given else target
    return target(*first, **given)


def _signature(target: Any) -> Mapping[str, inspect.Parameter]:
    with suppress(TypeError, ValueError):  # it is no callable, or a compiled one
        return inspect.signature(target).parameters
    return {}


def _targets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping) and TARGET in value:
        yield value[TARGET]
    for entry in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        yield from _targets(entry)

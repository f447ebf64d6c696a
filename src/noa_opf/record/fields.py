"""How a figure of a result is declared: its meaning, and where it is shown."""

from dataclasses import field, fields
from types import UnionType
from typing import Any, Literal, NamedTuple, get_args, get_origin

SWEEP, BATCH = "sweep.csv", "samples.parquet"  # the tables that show only some of the figures


class Field(NamedTuple):
    kind: type  # of its value, None aside
    meaning: str  # for the manual
    tables: tuple[str, ...]
    is_claim: bool  # the verifier works it out again, so a file must hold a finite number or null


def figure(meaning: str, default: Any = None, *tables: str, is_claim: bool = False) -> Any:
    """A field of a dataclass of results. MLflow gets it as a metric if it is a number or a flag."""
    value: Any = {"default_factory": default.copy} if isinstance(default, dict) else {"default": default}
    return field(**value, metadata={"figure": (meaning, tables, is_claim)})


def claim(meaning: str) -> Any:
    return figure(meaning, None, SWEEP, BATCH, is_claim=True)


def fields_of(group: Any) -> dict[str, Field]:
    return {
        one.name: Field(_kind(one.type), *one.metadata["figure"]) for one in fields(group) if one.metadata
    }


def _kind(annotation: Any) -> Any:
    if isinstance(annotation, UnionType):
        annotation = get_args(annotation)[0]
    return str if get_origin(annotation) is Literal else get_origin(annotation) or annotation

"""A method's answer, together with what it answers."""

from dataclasses import dataclass, field
from typing import Self

from noa_opf.grid.case import Case
from noa_opf.methods.answer import Answer
from noa_opf.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class Result(Answer):
    """A value that does not apply is None."""

    case: Case | None = field(default=None, repr=False, kw_only=True)
    settings: Settings = field(default_factory=Settings, repr=False, kw_only=True)

    @classmethod
    def of(cls, answer: Answer, case: Case, settings: Settings) -> Self:
        return cls(**vars(answer), case=case, settings=settings)

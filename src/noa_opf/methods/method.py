"""What a method is: a callable that works on a `Problem`, and may state its traits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

if TYPE_CHECKING:
    from noa_opf.methods.problem import Problem


@dataclass(frozen=True)
class Traits:
    """What the rest of the program must know of a method before it runs.

    Attributes:
        solves_sdps: False if it uses the local solver alone.
        proves: True if it seeks a proof by branch and bound, and not rank one. Its progress is then shown as
            a closing gap, and its checkpoint is kept so that the proof can go on.
        blocks: The blocks of W that are held positive semidefinite: the "bags", whole "islands", or only
            the "branches", which is the second-order cone relaxation.
        time_limit: The seconds that it may take when the setting `time_limit` is null.
    """

    solves_sdps: bool = True
    proves: bool = False
    blocks: Literal["bags", "islands", "branches"] = "bags"
    time_limit: float | None = None

    @property
    def dense(self) -> bool:
        """Whether each island is one bag."""
        return self.blocks == "islands"

    @property
    def seeks_rank_one(self) -> bool:
        """Whether the rank of its blocks says how far it has got."""
        return self.solves_sdps and not self.proves and self.blocks != "branches"


class Method:
    """A way to solve an OPF. Any callable that takes a `Problem` will do; subclass this to state traits.

    Attributes:
        traits: The method's `Traits`.
    """

    traits: ClassVar[Traits] = Traits()

    def __call__(self, problem: "Problem") -> None:
        """Work on the problem. The result is made from what the problem has checked and proved by the end.

        Args:
            problem: The case, ready to be relaxed, penalised and polished.
        """
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, problem)")

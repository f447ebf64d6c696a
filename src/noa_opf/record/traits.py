"""What kind of method a method is."""

from dataclasses import dataclass
from typing import Literal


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


TRAITS = {  # of the built-in methods, by name
    "hybrid": Traits(),
    "paper": Traits(),
    "dense": Traits(blocks="islands"),
    "relaxation": Traits(),
    "local": Traits(solves_sdps=False),
    "global": Traits(proves=True, time_limit=600.0),
    "penalised": Traits(),
    "soc": Traits(blocks="branches"),
}

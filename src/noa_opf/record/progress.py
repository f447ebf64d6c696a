"""How a solve reports while it runs."""

from collections.abc import Mapping
from typing import Any

from noa_opf.record.answer import Bags, Iteration

STAGES = {  # with what a run is doing meanwhile
    "read": "reading the case",
    "bags": "finding the bags",
    "relaxation": "solving the relaxation",
    "iterations": "iterating",
    "polish": "polishing",
    "cuts": "adding cuts",
    "branching": "branching",
    "screening": "screening the outages",
    "remedies": "seeking remedies",
}


class Progress:
    """Hears of a solve as it goes. Subclass it, and override what you need. No method returns anything."""

    def stage(self, name: str) -> None:
        """A stage begins.

        Args:
            name: A key of the result's `seconds`, such as `relaxation`, or else `repeats`.
        """

    def note(self, text: str) -> None:
        """There is something that the user should know.

        Args:
            text: A sentence, which is also kept in the result's `notes`.
        """

    def bags(self, bags: Bags) -> None:
        """The bags were found, or their eigenvalues measured anew.

        Args:
            bags: As in the result's `bags`.
        """

    def iteration(self, row: Iteration) -> None:
        """An SDP ended. A resumed solve first replays the rows of its checkpoint.

        Args:
            row: As in the result's `history`.
        """

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        """The method logged figures of its own.

        Args:
            iteration: The step that they belong to.
            values: The figures, by name.
        """

    def screened(self, done: int, total: int, in_model: int, cost: float) -> None:
        """One more outage was screened. Each dispatch that is tried begins the count anew.

        Args:
            done: How many have been screened for this dispatch.
            total: How many are to be.
            in_model: How many outages the model of this dispatch has.
            cost: The dispatch's cost.
        """

    def proved(self, done: int, total: int) -> None:
        """The method has solved one more period of a horizon. Each round of them begins the count anew.

        Args:
            done: How many it has solved in this round.
            total: How many there are.
        """


class ProgressLog(Progress):
    """Keeps what a solve reports, and passes it on to the listener. A note is passed on once."""

    def __init__(self, listener: Progress | None = None) -> None:
        self.listener = listener or Progress()
        self.notes: list[str] = []
        self.history: list[Iteration] = []
        self.latest_bags: Bags | None = None
        self.own_metrics: dict[str, dict[int, float]] = {}

    def records(self) -> dict[str, Any]:
        """What it has kept, as fields of an `Answer`."""
        kept = {"notes": tuple(self.notes), "history": tuple(self.history)}
        return kept | {"bags": self.latest_bags, "metrics": self.own_metrics}

    def stage(self, name: str) -> None:
        self.listener.stage(name)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.listener.note(text)

    def bags(self, bags: Bags) -> None:
        self.latest_bags = bags
        self.listener.bags(bags)

    def iteration(self, row: Iteration) -> None:
        self.history.append(row)
        self.listener.iteration(row)

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.own_metrics.setdefault(name, {})[iteration] = value
        if hasattr(self.listener, "metrics"):  # a listener need not be a subclass, and may predate it
            self.listener.metrics(iteration, values)

    def screened(self, done: int, total: int, in_model: int, cost: float) -> None:
        if hasattr(self.listener, "screened"):
            self.listener.screened(done, total, in_model, cost)

    def proved(self, done: int, total: int) -> None:
        if hasattr(self.listener, "proved"):
            self.listener.proved(done, total)

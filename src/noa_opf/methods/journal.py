"""What a solve has reported so far."""

from noa_opf.methods.answer import Bags, Iteration, Progress


class Journal(Progress):
    """Keeps what it hears, and passes it on to a listener. A note is passed on once."""

    def __init__(self, listener: Progress | None = None) -> None:
        self.listener = listener or Progress()
        self.notes: list[str] = []
        self.history: list[Iteration] = []
        self.latest_bags: Bags | None = None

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

"""Phrases that notes and hints share."""

from collections.abc import Iterable, Sequence

from noa_opf.arrays import Floats, Integers

MOST_LISTED = 5
IGNORED = "ignored "  # how a note on data that the model leaves out begins. Stored runs rely on it


def listing(numbers: Floats | Integers | Sequence[int], one: str = "bus", several: str = "buses") -> str:
    """`bus 4`, `buses 4, 7`, or the first few and a count of the rest."""
    shown = ", ".join(str(int(number)) for number in numbers[:MOST_LISTED])
    rest = f" and {len(numbers) - MOST_LISTED} more" if len(numbers) > MOST_LISTED else ""
    return f"{one if len(numbers) == 1 else several} {shown}{rest}"


def ignored_data(notes: Iterable[str]) -> list[str]:
    """What the case's file states and the model leaves out. Some of it may be limits."""
    return [note.removeprefix(IGNORED) for note in notes if note.startswith(IGNORED)]

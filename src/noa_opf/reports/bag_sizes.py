"""How many bags there are of each size: the one count behind the metrics, the table and the plot."""

from collections import Counter
from collections.abc import Sequence

from noa_opf.methods.answer import Bags, Iteration


def count_bag_sizes(bags: Bags, history: Sequence[Iteration]) -> dict[str, Counter[int]]:
    """Of `all` bags and, once they are measured, of the bad ones after the first and the last SDP."""
    counts = {"all": Counter(map(len, bags.buses))}
    if measured := [row for row in history if row.bad_bags is not None]:
        counts["bad_start"] = Counter(measured[0].bad_bag_sizes)
        counts["bad_end"] = Counter(measured[-1].bad_bag_sizes)
    return counts

import numpy as np
import pytest
from networks import random_case

from noa_opf import load_case, solve
from noa_opf.conic.pattern import Pattern
from noa_opf.grid.per_unit import build_network
from noa_opf.methods.checkpoint import read_checkpoint
from noa_opf.relaxation import cheaper_bags
from noa_opf.relaxation.bags import minimum_fill_bags
from noa_opf.relaxation.certificate import certified_bound


def graph_of(case):
    network = build_network(case)
    return network.size, network.branches.from_bus, network.branches.to_bus


def as_lists(bags):
    return [bag.tolist() for bag in bags]


@pytest.mark.parametrize("seed", range(6))
def test_the_search_gives_an_elimination_of_the_same_graph_with_less_work(seed):
    size, (first, second) = 300, np.random.default_rng(seed).integers(0, 300, (2, 560))  # several islands
    least_fill = Pattern(minimum_fill_bags(size, first, second))
    pattern = cheaper_bags.improve_ordering(least_fill, first, second)
    assert cheaper_bags.work(pattern) < cheaper_bags.work(least_fill)

    joined, left = np.zeros((size, size), bool), np.ones(size, bool)
    joined[first, second] = joined[second, first] = True
    for k, *others in pattern.bags:
        assert left[k]
        left[k] = False
        assert others == np.flatnonzero(joined[k] & left).tolist()
        joined[np.ix_(others, others)] = True
    assert not left.any()


@pytest.mark.parametrize("name", ["2383wp", "2736sp", "2737sop", "2746wop", "2746wp", "3012wp", "3120sp"])
def test_the_papers_networks_keep_their_bags(name):
    graph = graph_of(load_case(f"polish{name}"))
    assert as_lists(cheaper_bags.plain_bags(*graph)) == as_lists(minimum_fill_bags(*graph))


def make_every_sdp_dear(patch):
    patch.setattr(cheaper_bags, "_EXPENSIVE", 0)
    patch.setattr(cheaper_bags, "_TRY", 1)


def test_the_search_stops_when_it_is_out_of_time(monkeypatch):
    make_every_sdp_dear(monkeypatch)
    graph = 300, *np.random.default_rng(0).integers(0, 300, (2, 560))
    least_fill = as_lists(minimum_fill_bags(*graph))
    assert as_lists(cheaper_bags.plain_bags(*graph, out_of_time=lambda: True)) == least_fill
    answers = iter([False] * 20 + [True])  # a further question would raise StopIteration
    assert as_lists(cheaper_bags.plain_bags(*graph, out_of_time=answers.__next__)) != least_fill


def without_bags(checkpoint):
    """As format version 1 has it."""
    with np.load(checkpoint) as saved:
        arrays = {name: saved[name] for name in saved if name not in ("bags", "bag_sizes")}
    np.savez(checkpoint, **arrays)


def test_other_bags_give_the_same_bound_and_a_checkpoint_resumes_on_its_own(monkeypatch, tmp_path):
    case, old, new = random_case(0, buses=150), tmp_path / "old.npz", tmp_path / "new.npz"
    usual = solve(case, method="relaxation", checkpoint=old)
    without_bags(old)
    with monkeypatch.context() as patch:
        make_every_sdp_dear(patch)
        searched = solve(case, method="relaxation", checkpoint=new)
        resumed = solve(case, method="relaxation", checkpoint=old)
    assert as_lists(read_checkpoint(new).bags) != as_lists(minimum_fill_bags(*graph_of(case)))
    assert searched.lower_bound == pytest.approx(usual.lower_bound, rel=1e-6)
    rechecked = certified_bound(case, searched.settings.formulation, searched.certificate)
    assert rechecked == pytest.approx(searched.lower_bound, rel=1e-10)

    for first, again in ((usual, resumed), (searched, solve(case, method="relaxation", checkpoint=new))):
        assert again.history == first.history
        assert np.array_equal(again.bags.second_eigenvalue_end, first.bags.second_eigenvalue_end)

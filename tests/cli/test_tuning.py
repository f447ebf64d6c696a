"""`tune.metric`: the search, its resume and its refusals."""

import json
from statistics import fmean

import pytest
from commands import UNTRACKED, rows, run

SEARCH = ("case5", "solver=native", "method=local", "plots=false", UNTRACKED, "tune.metric=cost")
SPACE = ("case.load_scale=interval(0.5,2.5)", "case.rating_scale=1,2", "local_solver=choice(native,nonsense)")


def stored(folder, name):
    return json.loads((folder / name).read_text())


def test_the_winner_has_the_least_mean_and_a_resumed_search_is_the_same(tmp_path):
    space = ("case.load_scale=interval(0.5,1)", *SPACE[1:])
    assert run(tmp_path, *SEARCH, *space, "tune.trials=12", "hydra.sweep.dir=whole").code == 0
    table, best = rows(tmp_path / "whole/sweep.csv"), stored(tmp_path / "whole", "best.json")
    means = [fmean(float(row["cost"] or "inf") for row in table[job : job + 2]) for job in range(0, 24, 2)]
    assert len(table) == 24 and max(means) == float("inf") and best["value"] == min(means)
    assert best["settings"]["case.load_scale"] == pytest.approx(
        float(table[best["jobs"][0]]["case.load_scale"])
    )
    for trials in (11, 12):
        ending = run(
            tmp_path, *SEARCH, *space, f"tune.trials={trials}", "hydra.sweep.dir=parts", "resume=true"
        )
    assert "had finished before" in ending.out
    assert stored(tmp_path / "parts", "trials.json") == stored(tmp_path / "whole", "trials.json")
    refused = run(tmp_path, *SEARCH, *SPACE, "hydra.sweep.dir=parts", "resume=true")
    assert refused.code == 2 and "cannot resume" in refused.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("tune.metric=iteration", "mu=1,2"), "such as iterations"),
        (("tune.metric=cost",), "nothing to search"),
        (("tune.metric=cost", "mu=tag(log,interval(0,1))"), "cannot be searched"),
        (("tune.trials=3",), "need tune.metric"),
        (("-m", "mu=interval(1,2)"), "add tune.metric"),
        (("-m", "hydra/sweeper=optuna"), "use tune.metric"),
    ],
)
def test_bad_input_is_named(tmp_path, words, cause):
    ending = run(tmp_path, "case5", *words)
    assert ending.code == 2 and cause in ending.err and list(tmp_path.iterdir()) == []

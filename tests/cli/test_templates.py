"""A sweep's jobs against Hydra's own composition of each."""

from contextlib import chdir

import pytest
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from noa_opf.cli.config.plugin_overrides import left_out
from noa_opf.cli.config.request import by_key, with_each_tag
from noa_opf.cli.hydra_adapter import Loader, create_app
from noa_opf.cli.main import register_cases
from noa_opf.cli.sweep.plan import plan
from noa_opf.errors import InputError

AXES = (
    "case=case9,polish2383wp",
    "case.source=case5,case14",
    "case.load_scale=1,1.0,0.5",
    "case={load_scale:1}",
    "case.branch_out=[2,8],3,null",
    "eps_tol=1e-6,1e-4",
    "gap_tol=${eps_tol}",
    "mu=1e4,1e5,auto,rules.growing",
    "mu.factor=2,4",
    "method=paper,penalised",
    "method.name=penalised,local",
    "method.loss_weight=1,2",
    "solver.backend=scs,clarabel",
    "++tracking.tags.trial=1,true,'007'",
    "hydra.sweep.subdir=${hydra.job.override_dirname}",
    "case.limits={co2:{pg:{1:0.4},upper:200}}",
)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("templates")
    (directory / "rules.py").write_text("def growing(iterate, factor=2): return factor")
    register_cases()
    return directory


def planned(directory, overrides):
    with chdir(directory):
        app = create_app(None, None)
        GlobalHydra.instance().clear()
        master = app.compose_config("config", [*overrides, "hydra.sweep.dir=sweep"], RunMode.MULTIRUN)
        return master, app.config_loader, plan(master, app.config_loader)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(AXES), min_size=1, max_size=3, unique=True))
@example([AXES[2], AXES[3]])
@example([AXES[5], AXES[6]])
@example([AXES[7], AXES[8]])
@example([AXES[10], AXES[11]])
@example([AXES[13], AXES[14]])
@example([AXES[13]])
@example([AXES[3], AXES[2]])
@example([AXES[15], "case.limits.co2.upper=190,210"])
def test_each_job_is_as_hydra_composes_it(directory, overrides):
    try:
        master, loader, jobs = planned(directory, overrides)
    except InputError as error:
        assert "no parameter" in str(error) or "is a setting of" in str(error)
        return
    for number, job in list(enumerate(jobs))[-6:]:
        with chdir(directory):
            composed = super(Loader, loader).load_sweep_config(master, job.overrides)
            launched = loader.load_sweep_config(master, job.overrides)
        assert repr(OmegaConf.to_container(launched)) == repr(OmegaConf.to_container(composed))
        assert job.left_out == left_out(composed)
        task = OmegaConf.masked_copy(composed, [key for key in composed if key != "hydra"])
        values = with_each_tag(by_key(OmegaConf.to_container(task, resolve=True)))
        assert repr({key: job.values[key] for key in values}) == repr(values)
        composed.hydra.job.num = number
        assert str(job.folder) == f"sweep/{composed.hydra.sweep.subdir}".rstrip("/")


def test_a_long_sweep_is_composed_once_for_each_choice_of_options(directory, monkeypatch):
    calls, compose = [], Loader.load_configuration
    monkeypatch.setattr(Loader, "load_configuration", lambda *a, **k: calls.append(a) or compose(*a, **k))
    master, loader, jobs = planned(directory, ["method=paper,local", "mu=range(1,101)", "eps_tol=1e-5,1e-6"])
    assert loader.load_sweep_config(master, jobs[-1].overrides).mu == 100
    assert (len(jobs), len(calls)) == (400, 3)  # the sweep's own config, and one for each method


@pytest.mark.parametrize(
    ("second", "limits"),
    [
        ("+case.limits={b:1},{b:2}", [{"a": a, "b": b} for a in (1, 2) for b in (1, 2)]),
        ("case.limits={a:3}", [{"a": 3}]),
        ("case.limits=null", [None]),
    ],
)
def test_a_second_map_adds_to_the_first_with_a_plus_and_may_replace_its_entries(directory, second, limits):
    *_, jobs = planned(directory, ["case.limits={a:1},{a:2}", second])
    assert [job.values["case.limits"] for job in jobs] == limits

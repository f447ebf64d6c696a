from dataclasses import asdict

import pytest
from commands import PLAIN, ROOT, ending_of, started
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from noa_opf.cli.main import CASES_WITH_A_FILE, register_cases
from noa_opf.cli.overrides import quote_text
from noa_opf.cli.request import Launch, read_request
from noa_opf.conic.solver_settings import BACKENDS
from noa_opf.methods.settings import METHODS, Settings, flatten


def configured(*overrides, **options):
    register_cases()
    with initialize_config_module("noa_opf.conf", version_base="1.3"):
        return compose("config", [quote_text(override) for override in overrides], **options)


def requested(*overrides, parallel=False):
    return read_request(configured(PLAIN, *overrides), Launch.here(parallel=parallel))


def options(group):
    return sorted(path.stem for path in (ROOT / "conf" / group).glob("*.yaml"))


def test_the_config_holds_every_setting_with_the_default_that_python_has():
    assert requested().settings == Settings()
    assert set(asdict(Settings())) <= set(configured())


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs" / "settings.md").read_text()
    keys = [*flatten(Settings()), "resume", *(f"tracking.{key}" for key in configured().tracking)]
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_every_solver_and_method_has_a_config():
    assert {configured(f"solver={name}").solver.backend for name in options("solver")} == set(BACKENDS)
    assert {configured(f"method={name}").method.name for name in options("method")} == set(METHODS)
    assert options("case") == sorted(CASES_WITH_A_FILE)


@pytest.mark.parametrize("name", options("launcher"))
def test_every_launcher_composes(name):
    if name != "joblib":
        pytest.importorskip(f"hydra_plugins.hydra_{'ray' if name == 'ray' else 'submitit'}_launcher")
    launcher = configured(f"launcher={name}", return_hydra_config=True).hydra.launcher
    assert launcher._target_.startswith("hydra_plugins.")


@pytest.mark.parametrize(
    ("overrides", "source", "eps_tol"),
    [
        ([], "case118", 1e-5),
        (["case=polish2383wp"], "polish2383wp", 1e-6),
        (["eps_tol=1e-4", "case=polish2383wp"], "polish2383wp", 1e-4),
        (["case=polish2736sp"], "polish2736sp", 1e-5),
        (["case.source=my_grid.m"], "my_grid.m", 1e-5),
    ],
)
def test_a_case_brings_its_tolerance_and_the_command_line_wins(overrides, source, eps_tol):
    config = configured(*overrides)
    assert (OmegaConf.to_container(config.case), config.eps_tol) == ({"source": source}, eps_tol)


@pytest.mark.parametrize(
    "text",
    ["réseau (2).m", "${oc.env:HOME}.m", r"a\${b}.m", "it's.m", "a=b [1].m", "123", "${", "C:\\grids\\"],
)
def test_a_path_stays_text(text):
    assert configured(f"case.source={text}").case.source == text


def test_a_path_that_the_user_quoted_is_not_quoted_again():
    assert configured("case.source='a, b.m'").case.source == "a, b.m"


def test_multipliers_can_be_typed():
    assert requested("method.multipliers={3: 4}").settings.method.multipliers == {3: 4}


def test_parallel_jobs_take_one_thread_unless_told():
    assert requested(parallel=True).settings.threads == 1
    assert requested("threads=2", parallel=True).settings.threads == 2


def test_a_run_is_named_for_what_sets_it_apart():
    assert requested("mu=1e7", "cuts=true").name == "plain native hybrid mu=1e+07 eps_tol=1e-05 cuts=true"


def test_the_environment_names_the_tracking_server_unless_a_setting_does(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///shared.db")
    assert requested().tracking_uri == "sqlite:///shared.db"
    assert requested("tracking.uri=sqlite:///mine.db").tracking_uri == "sqlite:///mine.db"
    assert requested("tracking.enabled=false").tracking_uri is None


def test_help_shows_the_settings_and_runs_nothing(tmp_path):
    with started(tmp_path, "--help") as process:
        ending = ending_of(process)
    assert ending.code == 0
    assert "eps_tol" in ending.out and "polish3120sp" in ending.out
    assert list(tmp_path.iterdir()) == []

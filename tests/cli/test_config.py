import re
from dataclasses import asdict

import pytest
from commands import PLAIN, ROOT
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from noa_opf.cli.config.overrides import quote_text
from noa_opf.cli.config.request import Launch, by_key, read_request
from noa_opf.cli.config.run_settings import all_settings
from noa_opf.cli.main import CASES_WITH_A_FILE, register_cases
from noa_opf.conic.solver_settings import BACKENDS
from noa_opf.grid.scenario import Scenario
from noa_opf.record.settings import METHODS, Settings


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


def plain(default):
    """Where Python has an empty list or map, the command line has null."""
    return None if default in ((), {}) else list(default) if isinstance(default, tuple) else default


def test_the_config_has_the_declared_keys_and_defaults_and_does_not_repeat_their_meanings():
    text = (ROOT / "conf" / "config.yaml").read_text()
    written = OmegaConf.to_container(OmegaConf.create(text))
    groups = {key: value for entry in written.pop("defaults")[1:-1] for key, value in entry.items()}
    declared = {
        key: plain(one.default) for key, one in all_settings().items() if not key.startswith("hydra.")
    }
    assert groups | by_key(written) == declared
    assert not re.search(r"\S +#", text)


def test_the_manual_has_the_declared_keys_and_defaults():
    manual = (ROOT / "docs" / "settings.md").read_text()
    tables = re.findall(r"\| Setting \| Default \|.*?\n\n", manual, re.DOTALL)
    listed = [
        row for table in tables for row in re.findall(r"^\| `(.+?)` \| `(.+?)` \|", table, re.MULTILINE)
    ]
    documented = [(key, OmegaConf.create(f"value: {default}").value) for key, default in listed]
    assert sorted(documented) == sorted((key, plain(one.default)) for key, one in all_settings().items())


def test_a_config_of_the_users_own_may_lack_the_newer_settings():
    config = configured(PLAIN, "~case.load_scale", "~case.rating_scale", "~gap_tol", "~tighten")
    request = read_request(config, Launch.here())
    assert (request.settings, request.case.scenario) == (Settings(), Scenario())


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
    assert (config.case.source, config.eps_tol) == (source, eps_tol)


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
    assert requested().destination.uri == "sqlite:///shared.db"
    assert requested("tracking.uri=sqlite:///mine.db").destination.uri == "sqlite:///mine.db"
    assert requested("tracking.enabled=false").destination.uri is None

"""Hydra's callbacks and interpolations."""

import pickle

import pytest
from commands import UNTRACKED, run
from omegaconf import OmegaConf

QUICK = ("case9", "method=relaxation", "plots=false", UNTRACKED)
PICKLING = "+hydra.callbacks.save._target_=hydra.experimental.callbacks.PickleJobInfoCallback"


@pytest.mark.filterwarnings("error:Callback")
@pytest.mark.parametrize(
    ("where", "folder"),
    [
        (["hydra.run.dir=run"], "run/.hydra"),
        (["-m", "hydra.sweep.dir=sweep", "hydra.output_subdir=configs"], "sweep/0/configs"),
    ],
)
def test_a_callback_finds_the_folder_of_the_configs(tmp_path, where, folder):
    assert run(tmp_path, *QUICK, PICKLING, *where).code == 0
    config = pickle.loads((tmp_path / folder / "config.pickle").read_bytes())
    job = pickle.loads((tmp_path / folder / "job_return.pickle").read_bytes())
    assert config.case.source == "case9" and job.return_value.status == "bounded"
    assert (tmp_path / folder / "config.yaml").exists()


@pytest.mark.parametrize(("typed", "name"), [("mu ${mu}", "mu ${mu}"), ("'mu ${mu}'", "mu auto")])
def test_a_name_is_interpolated_only_within_quotes_of_its_own(tmp_path, typed, name):
    words = (f"tracking.{key}={typed}" for key in ("uri", "experiment", "run_name", "tags.note"))
    shown = run(tmp_path, *words, "--cfg", "job", "--resolve").out
    tracking = OmegaConf.to_container(OmegaConf.create(shown))["tracking"]
    assert {tracking["uri"], tracking["experiment"], tracking["run_name"], tracking["tags"]["note"]} == {name}

import pytest
from commands import PLAIN, run


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["case.source=missing.m"], "missing.m"),
        (["case=polish2383"], "did you mean polish2383wp?"),
        (["-m", "case=case9,cas14"], "did you mean case14?"),
        (["case=my_grid.m"], "case.source=my_grid.m"),
        (["mu=-1"], "mu must be a positive number"),
        (["case=polish2383wp", "method=dense"], "dense"),
        (["solver=mosek"], "solver must be one of"),
        (["epstol=1e-6"], "there is no setting epstol"),
        (["+epstol=1e-6"], "there is no setting epstol"),
        (["mu=1,2"], "--multirun"),
        (["mu=${nothing}"], "nothing"),
        (["mu=("], "mu=("),
        (["case.source="], "case.source"),
        (["resume=maybe"], "resume must be true or false"),
        ([PLAIN, "hydra.run.dir=/dev/null/run"], "/dev/null"),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_no_run(tmp_path, arguments, cause):
    ending = run(tmp_path, *arguments)
    assert ending.code == 2
    assert ending.err.startswith("error: ") and cause in ending.err
    assert len(ending.err) < 400 and "Traceback" not in ending.err
    assert not (tmp_path / "mlflow.db").exists() and not list(tmp_path.rglob("result.json"))

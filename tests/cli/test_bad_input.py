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
        (["epstol=1e-6"], "there is no setting epstol; did you mean eps_tol?"),
        (["load_scale=0.9"], "did you mean case.load_scale?"),
        (["solvr=scs"], "did you mean solver?"),
        (["+solver.tolerence=1e-6"], "did you mean solver.tolerance?"),
        (["hydra.run.dirs=x"], "did you mean hydra.run.dir?"),
        (["zzz=1"], "--help lists them"),
        (["--gap-tol=1e-3"], "write gap_tol=VALUE"),
        (["--experimental-rerun", "config.pickle"], "--experimental-rerun"),
        (["--cfg=none"], "invalid choice"),
        (["mu", "1e5"], "write mu=VALUE"),
        (["cas14"], "did you mean case14?"),
        (["missing.m"], "there is no file 'missing.m'"),
        (["case9", "case=case14"], "the case is given twice"),
        (["case.source=."], "no .m or .mat file is in the folder ."),
        (["grids/*.m"], "no .m or .mat file matches grids/*.m"),
        (["-m", "mu=range(1,1)"], "no jobs"),
        (["gap_tol=-1"], "gap_tol must be a positive number"),
        (["tighten=true", "method=local"], "method=local solves none"),
        (["case9", "case.load_scale=0"], "case.load_scale must be a positive number"),
        (["case9", "case.branch_out=10"], "case.branch_out"),
        (["case9", "case.generator_out=[1,a]"], "case.generator_out must be"),
        (["+epstol=1e-6"], "there is no setting epstol; did you mean eps_tol?"),
        (["-m", "case.limits={a:1},{a:2}", "case.limits={b:1},{b:2}"], "+case.limits="),
        (["-m", "case.limits={a:1}", "case.limits={b:1},{b:2}"], "'a'"),
        (["-m", "+method.multipliers={1:2},{1:3}", "+method.multipliers={2:2}"], "++method.multipliers="),
        (["case.limits={a:1}", "case.limits={b:1}"], "+case.limits="),
        (["case.limits={a:{upper:1}}", "case.limits.a.lower=0"], "+case.limits.a.lower="),
        (["method.multipliers={1:2}", "method.multipliers={2:2}"], "+method.multipliers="),
        (["secure={ratin:1}"], "did you mean secure.rating?"),
        (["~eps_tol", "eps_tol=1"], "+eps_tol="),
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

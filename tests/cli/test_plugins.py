import shutil
import subprocess
import sys
from contextlib import chdir

import pytest
from commands import (
    PLAIN,
    UNTRACKED,
    assert_two_parallel_jobs_are_tracked,
    client,
    contents,
    create_store,
    ending_of,
    result,
    rows,
    run,
    started,
    tracked_runs,
)
from omegaconf import OmegaConf

import noa_opf
from noa_opf.cli.config.request import Launch, read_request
from noa_opf.reports.verify import main as verify

MINE = ("--config-dir", "mine")
QUICK = (UNTRACKED, "plots=false")
RULE = {"_target_": "my_rules.doubling"}
METHODS = ("-m", *MINE, "case5", "method=paper,mine", "method.eps=1,2", "max_iterations=2", "plots=false")
BROKEN = """
import sys

def negative(iterate):
    print("printed by the rule")
    return -1.0

def raises(iterate):
    return 1 / 0

def exits(problem):
    sys.exit(0)
"""
FILES = {
    "my_rules.py": """
import numpy as np

def doubling(iterate, factor=2.0):
    return 1e3 * factor**iterate.number

def by_degree(graph):
    return np.argsort(graph.sum(axis=0), kind="stable")
""",
    "my_methods.py": """
from dataclasses import dataclass

@dataclass
class Mine:
    eps: float

    def __call__(self, problem):
        relaxed = problem.relax()
        problem.log(cost=relaxed.cost, eps=self.eps)
        problem.solve(self.eps * problem.qg.sum())
        problem.log(eps=2 * self.eps)
        problem.polish()

def polish_only(problem, **anything):
    print("printed by the method", anything, end="")
    problem.polish("flat")
""",
    "mine/method/mine.yaml": "_target_: my_methods.Mine\neps: 1\n",
    "mine/mu/slow.yaml": "_target_: my_rules.doubling\nfactor: 2\n",
    "mine/mu/fast.yaml": "_target_: my_rules.doubling\nfactor: 10\n",
    "mine/bags/degree.yaml": "_target_: my_rules.by_degree\n",
    "mine/experiment/slowly.yaml": "# @package _global_\ndefaults: [/mu: slow]\n",
}


def write_plugins(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    return write_plugins(tmp_path)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    directory = write_plugins(tmp_path_factory.mktemp("swept"))
    return directory, run(directory, *METHODS, "hydra.sweep.dir=sweep")


def composed(folder, *arguments):
    ending = run(folder, *MINE, "--cfg=job", *arguments)
    assert ending.code == 0, ending.err
    return OmegaConf.create(ending.out)


@pytest.mark.parametrize(
    ("arguments", "mu"),
    [
        (["mu=1e5"], 1e5),  # though there is a config group of that name
        (["mu=fast"], RULE | {"factor": 10}),
        (["mu.factor=3", "mu=fast"], RULE | {"factor": 3}),
        (["mu=my_rules.doubling", "mu.factor=3"], RULE | {"factor": 3}),
        (["+mu.factor=3", "+mu._target_=my_rules.doubling"], RULE | {"factor": 3}),
        (["mu={_target_:my_rules.doubling,factor:3}"], RULE | {"factor": 3}),
        (["experiment=slowly"], RULE | {"factor": 2}),
        (["experiment=slowly", "mu=fast"], RULE | {"factor": 10}),
        (["experiment=slowly", "mu=auto"], "auto"),
    ],
)
def test_a_rule_is_a_value_a_config_or_a_path(folder, arguments, mu):
    assert composed(folder, *arguments).mu == mu


def test_a_job_finds_its_plugins_where_it_was_launched(folder, tmp_path_factory):
    config = composed(folder, PLAIN, "method=my_methods.Mine", "method.eps=3", "bags=degree")
    with chdir(folder):
        launch = Launch.here()
    with chdir(tmp_path_factory.mktemp("worker")):
        request = read_request(config, launch)
    assert "my_methods.Mine" in request.name and "method.eps=3" in request.name
    assert request.settings.bags.make("bags").__name__ == "by_degree"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mu=absent.rule", "mu.factor=2"], "mu=absent.rule cannot be loaded"),
        (["method=my_methods.absent"], "method=my_methods.absent cannot be loaded"),
        (["method=my_methods.Mine"], "'eps'"),
        (["mu={_target_:3}"], "mu._target_ must be a dotted path"),
        (["mu=slw"], "mu must be"),
        (["mu=slow", "mu.factr=2"], "no parameter of mu=my_rules.doubling; did you mean mu.factor?"),
        (["mu.factor=2"], "mu.factor is no parameter of mu=auto"),
        (["-m", "bags=min_fill,degree", "bags.seed=1,2"], "of bags=min_fill or bags=my_rules.by_degree"),
        (["-m", "method=paper,local", "method.eps=1,2"], "there is no setting method.eps"),
        (["-m", "method=paper,mine", "method.loss_weight=1,2"], "is a setting of method=penalised, and not"),
        (["method.reactive_weight=1"], "is a setting of method=penalised, and not of method=hybrid"),
        (["method=penalised", "method.loss_weight=-1"], "method.loss_weight must be"),
        (["mu=broken.negative"], "printed by the rule\nerror: mu=broken.negative returned a negative weight"),
    ],
)
def test_a_plugin_or_a_parameter_that_cannot_be_used_gets_a_short_message(folder, arguments, cause):
    ending = run(folder, *MINE, "case5", *QUICK, *arguments)
    assert ending.code == 2 and cause in ending.err
    assert len(ending.err) < 300 and not list(folder.rglob("result.json"))


def test_a_parameter_goes_to_the_methods_that_have_it(swept):
    directory, ending = swept
    table = rows(directory / "sweep/sweep.csv")
    assert ending.code == 0 and ending.out.count("method.eps is no parameter of method=paper") == 1
    assert [(row["method"], row["method.eps"]) for row in table] == [
        *[("paper", "")] * 2,
        *(("my_methods.Mine", eps) for eps in "12"),
    ]
    assert table[2]["run"] != table[3]["run"] and table[2]["noa_cost"] != table[3]["noa_cost"]
    assert result(directory / "sweep/3")["plugins"]["method"]["parameters"] == {"eps": 2}
    assert "method=mine" in (directory / "sweep/3/.hydra/overrides.yaml").read_text()


def test_a_weight_goes_to_the_built_in_method_that_has_it(folder):
    sweep = ("-m", PLAIN, "method=local,penalised", "method.loss_weight=7", "hydra.sweep.dir=sweep")
    assert run(folder, *sweep, *QUICK).code == 0
    assert [row["method.loss_weight"] for row in rows(folder / "sweep/sweep.csv")] == ["", "7"]


def test_mlflow_has_the_plugin_and_its_metrics_from_the_command_line_and_from_python(swept):
    directory, _ = swept
    last, stored = tracked_runs(directory)[3], noa_opf.load_result(directory / "sweep/3")
    assert last.info.run_name == "my_methods.Mine method.eps=2 case5 #3"
    with chdir(directory):
        logged = stored.log(experiment="python")
    store, source_hash = client(directory), stored.settings.method.name.source_hash
    expected = {"method": "my_methods.Mine", "method.eps": "2", "source_hash.method": source_hash}
    for tracked in map(store.get_run, (last.info.run_id, logged)):
        assert expected.items() <= tracked.data.params.items()
        history = store.get_metric_history(tracked.info.run_id, "method/eps")
        assert sorted((point.step, point.value) for point in history) == [(0, 2), (1, 4)]
        assert tracked.data.metrics["method/cost"] < tracked.data.metrics["cost"] == stored.cost


def test_reading_and_verifying_import_nothing_that_a_folder_names(swept, tmp_path):
    shutil.copytree(swept[0] / "sweep", tmp_path / "sweep")
    for place in (tmp_path, tmp_path / "sweep/3"):
        (place / "my_methods.py").write_text("open('imported', 'w')")
    script = (
        "import sys, noa_opf; from noa_opf.reports.verify import main; "
        "print(noa_opf.load_result('sweep/3')._repr_html_()); sys.exit(main(['sweep']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "4 of 4 runs verified" in done.stdout
    assert "my_methods.Mine" in done.stdout and not (tmp_path / "imported").exists()


def test_a_table_with_another_parameter_is_rejected(swept, tmp_path, capsys):
    table = shutil.copytree(swept[0] / "sweep", tmp_path / "sweep") / "sweep.csv"
    table.write_text(table.read_text().replace("my_methods.Mine,2", "my_methods.Mine,3"))
    assert verify([str(table.parent)]) == 1 and "result.json in method.eps" in capsys.readouterr().out


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_changed_plugin_is_not_resumed(swept, tmp_path, is_finished):
    job = shutil.copytree(swept[0] / "sweep/3", write_plugins(tmp_path) / "run")
    if not is_finished:
        (job / ".unfinished").touch()
    before, source = contents(job), tmp_path / "my_methods.py"
    again = (*MINE, "case5", "method=mine", "max_iterations=2", "hydra.run.dir=run", "resume=true", UNTRACKED)
    if is_finished:
        assert "skipped" in run(tmp_path, *again, "method.eps=2").out
    ending = run(tmp_path, *again, "method.eps=3")
    assert ending.code == 2 and "parameters of method=my_methods.Mine" in ending.err
    source.write_text(source.read_text().replace("2 * self", "3 * self"))
    ending = run(tmp_path, *again, "method.eps=2")
    assert ending.code == 2 and "source of method=my_methods.Mine" in ending.err
    assert contents(job) == before


def test_a_plugin_that_raises_gets_its_own_traceback_and_the_sweep_goes_on(folder):
    methods = "method=paper,broken.exits,my_methods.polish_only"
    ending = run(
        folder, "-m", "case5", "mu=broken.raises", methods, "method.any=1", *QUICK, "hydra.sweep.dir=sweep"
    )
    table = rows(folder / "sweep/sweep.csv")
    assert ending.code == 1 and [row["status"] for row in table] == ["unsolved", "unsolved", "solved"]
    assert table[0]["reason"].startswith("mu=broken.raises raised ZeroDivisionError")
    assert table[1]["reason"].startswith("method=broken.exits raised SystemExit")
    assert "return 1 / 0" in ending.err and "noa_opf" not in ending.err
    printed = "printed by the method {'any': 1}"
    assert printed in ending.err and printed in (folder / "sweep/2/solver.log").read_text()


def test_configs_of_one_rule_are_told_apart_in_submitits_jobs_and_in_mlflow(folder):
    pytest.importorskip("submitit")
    sweep = (*MINE, "case5", "method=paper", "mu=slow,fast", "max_iterations=2", "hydra.sweep.dir=sweep")
    create_store(folder)
    with started(folder, *sweep, "launcher=submitit_local", "plots=false") as process:
        ending = ending_of(process)
    assert ending.code == 0 and "job  mu.factor" in ending.out
    assert [rows(folder / f"sweep/{job}/history.csv")[2]["mu"] for job in "01"] == ["2000.0", "10000.0"]
    assert_two_parallel_jobs_are_tracked(folder, ending)

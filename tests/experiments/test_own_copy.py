"""A copy of the checkout runs its own code and configs, and not the installed ones."""

import json
import sys

import pytest

STAGE = """
stages:
  solve:
    cmd: python -m experiments.section3.solve results/run case9 method=relaxation solver=clarabel plots=false
      tracking.enabled=false
    outs: [results/run/result.json: { cache: false }]
"""


def mark(project):
    """Change a config, and have each process that imports the package say from where."""
    project.append("conf/solver/clarabel.yaml", "max_steps: 77")
    note = f"open({str(project.root / 'imported')!r}, 'a').write(__file__ + '\\n')"
    project.append("src/noa_opf/__init__.py", note)


def test_a_temporary_experiment(project):
    pytest.importorskip("dvc")
    (project.root / "experiments/dvc.yaml").unlink()
    (project.root / "dvc.yaml").write_text(STAGE)
    project.append(".gitignore", "__pycache__", "outputs", "imported", ".dvc/tmp", ".dvc/cache")
    project.run("git", "config", "user.name", "A")
    project.run("git", "config", "user.email", "a@example.org")
    project.run("git", "add", ".")
    project.run("git", "commit", "--quiet", "-m", "Start")
    mark(project)
    project.run("dvc", "exp", "run", "--temp", "--name", "trial")
    saved = project.run("git", "for-each-ref", "--format=%(objectname)", "refs/exps/*/*/trial").strip()
    result = json.loads(project.run("git", "show", f"{saved}:results/run/result.json"))
    assert result["settings"]["solver"]["max_steps"] == 77
    imported = project.text("imported").splitlines()
    assert len(imported) == 2 and all("/.dvc/tmp/" in path for path in imported)  # the stage, and its solver


def test_the_jobs_of_run_py(project):
    pytest.importorskip("submitit")
    mark(project)
    job = ("case9", "method=relaxation", "solver=clarabel", "plots=false", "tracking.enabled=false")
    project.run(sys.executable, "run.py", *job, "launcher=submitit_local", "hydra.sweep.dir=sweep")
    assert json.loads(project.text("sweep/0/result.json"))["settings"]["solver"]["max_steps"] == 77
    assert len(project.text("imported").splitlines()) == 3  # the sweep, its job, and the job's solver

"""Stand-ins for SLURM's commands: python slurm_commands.py FOLDER COMMAND ARGUMENT...

The folder is the cluster. It has a file JOB.state for each job, and ARRAY.sh for each submission. Its
`cluster.json` gives `max_array`, the MaxArraySize, and `running`, how many of an array's jobs start.
"""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

FOLDER = Path(sys.argv[1])
CLUSTER = json.loads((FOLDER / "cluster.json").read_text())


def state(job):
    return (FOLDER / f"{job}.state").read_text()


def set_state(job, text):
    (new := FOLDER / f"{job}.{os.getpid()}.new").write_text(text)
    new.replace(FOLDER / f"{job}.state")


def jobs_of(name):
    return [path.stem for path in FOLDER.glob("*.state") if name in (path.stem, path.stem.partition("_")[0])]


def sbatch(script):
    text, array = Path(script).read_text(), 100 + len(list(FOLDER.glob("*.sh")))
    last = re.search(r"--array=0-(\d+)", text)
    if last and int(last[1]) >= CLUSTER["max_array"]:
        sys.exit("sbatch: error: Batch job submission failed: Invalid job array specification")
    (FOLDER / f"{array}.sh").write_text(text)
    jobs = [f"{array}_{index}" for index in range(int(last[1]) + 1)] if last else [str(array)]
    for job in jobs:
        set_state(job, "PENDING")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    for job in jobs[: CLUSTER["running"]]:
        subprocess.Popen(
            [sys.executable, "-S", __file__, FOLDER, "node", job], start_new_session=True, **quiet
        )
    print(f"Submitted batch job {array}")


def node(job):
    """Run a job, and again whenever it is requeued."""
    array, _, index = job.partition("_")
    of_array = {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": index} if index else {}
    (FOLDER / f"{job}.pid").write_text(str(os.getpid()))
    while state(job) == "PENDING":
        set_state(job, "RUNNING")
        code = subprocess.call(
            ["bash", FOLDER / f"{array}.sh"], env=os.environ | {"SLURM_JOB_ID": array} | of_array
        )
        if state(job) == "RUNNING":
            set_state(job, "FAILED" if code else "COMPLETED")


def srun(_unbuffered, _output, out, _error, err, *command):
    names = {"%j": "SLURM_JOB_ID", "%A": "SLURM_ARRAY_JOB_ID", "%a": "SLURM_ARRAY_TASK_ID"}
    for descriptor, pattern in enumerate((out, err), 1):
        path = Path(re.sub("%[jAa]", lambda found: os.environ[names[found[0]]], pattern).replace("%t", "0"))
        path.parent.mkdir(parents=True, exist_ok=True)
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    os.execv(command[0], command)


def sacct(*_):
    print("JobID|State|NodeList")
    for path in FOLDER.glob("*.state"):
        print(f"{path.stem}|{state(path.stem)}|here")


def scancel(*arguments):
    states = ["PENDING"] if "--state=PENDING" in arguments else ["PENDING", "RUNNING"]
    for job in jobs_of(arguments[-1]):
        if state(job) in states:
            set_state(job, "CANCELLED")
            with suppress(OSError):
                os.killpg(int((FOLDER / f"{job}.pid").read_text()), signal.SIGKILL)


def scontrol(action, subject):
    if action == "requeue":
        set_state(subject, "PENDING")
    else:
        print(f"MaxArraySize            = {CLUSTER['max_array']}\nMaxJobCount             = 10000")


if __name__ == "__main__":
    globals()[sys.argv[2]](*sys.argv[3:])

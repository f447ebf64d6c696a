"""MLflow's private names stay in one file. The tests of a server and of a moved folder run its queries."""

import re
from pathlib import Path

import noa_opf
from noa_opf.tracking import mlflow_adapter

ADAPTER = Path(mlflow_adapter.__file__)
PRIVATE = r"_MLFLOW_|mlflow\.(server|store|utils|tracking|_)|\b(FROM|UPDATE) (runs|experiment)"


def test_only_the_adapter_has_private_names():
    sources = Path(noa_opf.__file__).parent.rglob("*.py")
    assert [path for path in sources if re.search(PRIVATE, path.read_text())] == [ADAPTER]


def test_the_server_reads_the_variables_that_the_adapter_sets():
    import mlflow

    known = (Path(mlflow.__file__).parent / "server/constants.py").read_text()  # an import takes seconds
    names = re.findall(r"_MLFLOW_\w+", ADAPTER.read_text())
    assert names and all(f'"{name}"' in known for name in names)

"""All that Python code here uses of MLflow's private parts: its modules, variables and tables.

The page has private parts too. `views.py` and `page.js` use those, and the tests in a browser check them.
"""

import importlib
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

FIRST_TABLE = "experiments"  # a database without it has not been set up
EXPERIMENT_WITH_TAG = "SELECT experiment_id FROM experiment_tags WHERE key = ?"
EXPERIMENT_LOCATION = (
    "SELECT artifact_location FROM experiments WHERE experiment_id = ? AND creation_time = ?"
)
SET_EXPERIMENT_LOCATION = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
SET_RUN_LOCATION = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
RUNS_ELSEWHERE = (  # those whose files are in a folder of this name, but not at this address
    "SELECT run_uuid FROM runs WHERE artifact_uri LIKE 'file:%/' || ? || '/' || run_uuid || '/artifacts' "
    "AND artifact_uri != ? || '/' || run_uuid || '/artifacts'"
)
_AUTH_MODULE = "mlflow.server.auth"


def import_database_store() -> None:
    """Import what a client would import as it opens its first database."""
    importlib.import_module("mlflow.store.tracking.sqlalchemy_store")


def server_app(store: str, artifact_root: str, folder: Path, edit_page: Callable[[str], str]) -> Any:
    """MLflow's server as an ASGI application, with its page edited. It keeps uploads in `folder`."""
    os.environ.update(  # as `mlflow server` hands its options to its workers
        _MLFLOW_SERVER_FILE_STORE=store,
        _MLFLOW_SERVER_REGISTRY_STORE=store,
        _MLFLOW_SERVER_SERVE_ARTIFACTS="true",
        _MLFLOW_SERVER_ARTIFACT_ROOT=artifact_root,
        _MLFLOW_SERVER_ARTIFACT_DESTINATION=str(folder),
    )
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    _settle_auth_module()
    page = edit_page((Path(pages.static_folder or "") / "index.html").read_text())
    pages.view_functions["serve"] = lambda: (page, {"Cache-Control": "no-cache"})
    # Before each preview the page asks for a cloud's download link. A local file has none, which is no error.
    logging.getLogger("mlflow.server.handlers").addFilter(
        lambda record: "Presigned download is not supported" not in record.getMessage()
    )
    return app


def _settle_auth_module() -> None:
    """Import it, or mark it as missing. One request would try that while another reads it half made."""
    try:
        importlib.import_module(_AUTH_MODULE)
    except Exception:  # it needs MLflow's extra `auth`, and a server set up for it
        sys.modules[_AUTH_MODULE] = None  # type: ignore[assignment]

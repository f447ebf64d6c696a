"""MLflow's own server, in this process, with `page.js` added to its page."""

import importlib
import json
import logging
import os
import socket
import sys
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from noa_opf.tracking import views
from noa_opf.tracking.artifacts import SERVER_FOLDER, THROUGH_SERVER
from noa_opf.tracking.database import database_uri
from noa_opf.tracking.store import Destination

ENVIRONMENT = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # it would start several more processes
    "MLFLOW_MODEL_CATALOG_URI": "",  # it would be fetched from the internet
}
SHUTDOWN_SECONDS = 3  # for the requests that are under way
_AUTH_MODULE = "mlflow.server.auth"


def run_server(destination: Destination, listener: socket.socket, when_ready: Callable[[], None]) -> None:
    """Serve the store on that socket, until a signal comes."""
    database = destination.database
    store = database_uri(database) if database else destination.uri or ""
    folder = database.parent if database else destination.directory
    os.environ.update(ENVIRONMENT | dict(os.environ))
    os.environ.update(  # as `mlflow server` hands its options to its workers
        _MLFLOW_SERVER_FILE_STORE=store,
        _MLFLOW_SERVER_REGISTRY_STORE=store,
        _MLFLOW_SERVER_SERVE_ARTIFACTS="true",
        _MLFLOW_SERVER_ARTIFACT_ROOT=f"{THROUGH_SERVER}/",
        _MLFLOW_SERVER_ARTIFACT_DESTINATION=str(folder / SERVER_FOLDER),
    )
    warnings.simplefilter("ignore")  # they concern MLflow's own code
    import uvicorn
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    _settle_auth_module()
    page = _with_our_script((Path(pages.static_folder or "") / "index.html").read_text())
    pages.view_functions["serve"] = lambda: (page, {"Cache-Control": "no-cache"})
    # Before each preview the page asks for a cloud's download link. A local file has none, which is no error.
    logging.getLogger("mlflow.server.handlers").addFilter(
        lambda record: "Presigned download is not supported" not in record.getMessage()
    )
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=SHUTDOWN_SECONDS)
    when_ready()
    uvicorn.Server(config).run([listener])


def _settle_auth_module() -> None:
    """Import it, or mark it as missing. One request would try that while another reads it half made."""
    try:
        importlib.import_module(_AUTH_MODULE)
    except Exception:  # it needs MLflow's extra `auth`, and a server set up for it
        sys.modules[_AUTH_MODULE] = None  # type: ignore[assignment]


def _with_our_script(page: str) -> str:
    settings = json.dumps({"tag": views.TAG, "section": views.SECTION, "mostRuns": views.MOST_RUNS})
    script = (files(__package__) / "page.js").read_text().replace("SETTINGS", settings)
    return page.replace("</head>", f"<script>{script}</script></head>", 1)

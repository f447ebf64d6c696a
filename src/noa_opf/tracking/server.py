"""MLflow's own server, in this process, with `page.js` added to its page."""

import json
import os
import socket
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files

from noa_opf.tracking import mlflow_adapter, views
from noa_opf.tracking.artifacts import SERVER_FOLDER, THROUGH_SERVER
from noa_opf.tracking.database import database_uri
from noa_opf.tracking.store import Destination

ENVIRONMENT = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # it would start several more processes
    "MLFLOW_MODEL_CATALOG_URI": "",  # it would be fetched from the internet
}
SHUTDOWN_SECONDS = 3  # for the requests that are under way


def run_server(
    destination: Destination, listener: socket.socket, home: str, when_ready: Callable[[], None]
) -> None:
    """Serve the store on that socket, until a signal comes. The bare address leads to the link `home`."""
    database = destination.database
    store = database_uri(database) if database else destination.uri or ""
    folder = database.parent if database else destination.directory
    os.environ.update(ENVIRONMENT | dict(os.environ))
    warnings.simplefilter("ignore")  # they concern MLflow's own code
    import uvicorn

    edit_page = partial(_with_our_script, home)
    app = mlflow_adapter.server_app(store, f"{THROUGH_SERVER}/", folder / SERVER_FOLDER, edit_page)
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=SHUTDOWN_SECONDS)
    when_ready()
    uvicorn.Server(config).run([listener])


def _with_our_script(home: str, page: str) -> str:
    settings = {
        "tag": views.TAG,
        "allRuns": views.ALL_RUNS,
        "mostRuns": views.MOST_RUNS,
        "home": "#" + home.partition("#")[2],  # a tunnel may give the server another address
        "firstView": views.view_state(),
    }
    script = (files(__package__) / "page.js").read_text().replace("SETTINGS", json.dumps(settings))
    return page.replace("</head>", f"<script>{script}</script></head>", 1)

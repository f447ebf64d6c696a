"""Starting MLflow's UI on loopback, and telling the user how to open a sweep's runs in it."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from contextlib import suppress

from noa_opf.errors import InputError
from noa_opf.reports.screen import show
from noa_opf.tracking import views
from noa_opf.tracking.artifacts import SERVER_FOLDER
from noa_opf.tracking.courier import ask
from noa_opf.tracking.database import database_file, database_uri, transaction
from noa_opf.tracking.store import Destination, default_uri, open_client, open_experiment, root_cause
from noa_opf.tracking.text import MASK, masked

HOST = "127.0.0.1"
PORT = 5000
SERVER_ENVIRONMENT = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # it would start several more processes
    "MLFLOW_MODEL_CATALOG_URI": "",  # it would be fetched from the internet
    "PYTHONWARNINGS": "ignore",  # they concern MLflow's own code
}


def serve(destination: Destination, port: int = PORT) -> int:
    """Until Ctrl-C or SIGTERM. For runs that are on a server already, only print their link."""
    if destination.uri is None:
        raise InputError("there is no UI with tracking.enabled=false")
    if not destination.is_server:
        _require_free(port)
    try:
        client, experiment = ask(destination, lambda: open_experiment(destination))
        view = ask(destination, lambda: views.save_views(client, experiment))
    except Exception as error:
        raise InputError(f"cannot open MLflow at {destination.public_uri}: {root_cause(error)}") from error
    if destination.is_server:
        show(f"the runs are at {views.link(destination.public_uri, experiment.experiment_id, view)}")
        return 0

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    environment = SERVER_ENVIRONMENT | os.environ
    with subprocess.Popen(_command(destination, port), env=environment, stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not _is_listening(port):
                time.sleep(0.2)
            if server.returncode is None:
                _announce(views.link(f"http://{HOST}:{port}", experiment.experiment_id, view))
            return server.wait()
        except KeyboardInterrupt:
            return 0
        finally:
            server.terminate()
            signal.signal(signal.SIGTERM, previous)


def how_to_open(destination: Destination, sweep: str) -> list[str]:
    """The lines that end a sweep. There are none if no run of it reached MLflow."""
    with suppress(Exception):  # the jobs have reported MLflow's trouble
        if experiment_id := ask(destination, lambda: _experiment_of(destination, sweep)):
            server = destination.public_uri if destination.is_server else f"http://{HOST}:{PORT}"
            start = "" if destination.is_server else f"run {command_for(destination)} and "
            return [
                f"to compare them in MLflow ({views.sweep_filter(sweep)}), {start}open",
                f"  {views.link(server, experiment_id, sweep)}",
            ]
    return []


def _experiment_of(destination: Destination, sweep: str) -> str | None:
    if destination.uri is None:
        return None
    if destination.database:  # without MLflow, which takes seconds to import
        with transaction(destination.database) as connection:
            query = "SELECT experiment_id FROM experiment_tags WHERE key = ?"
            row = connection.execute(query, (views.TAG + sweep,)).fetchone()
        return row and str(row[0])
    found = open_client(destination).search_experiments(filter_string=f"tags.`{views.TAG}{sweep}` LIKE '%'")
    return found[0].experiment_id if found else None


def command_for(destination: Destination) -> str:
    """The command that serves this store's UI, in words that hold no password."""
    uri, default = destination.uri or "", default_uri()
    database = destination.database
    if uri == default or (database and database == database_file(default, destination.directory)):
        return "`noa-opf --ui`"
    command = shlex.join(["noa-opf", "--ui", f"tracking.uri={masked(uri)}"])
    return f"`{command}`" + ("" if masked(uri) == uri else f", with the password in place of {MASK},")


def _command(destination: Destination, port: int) -> list[str]:
    database = destination.database
    options = {
        "--backend-store-uri": database_uri(database) if database else destination.uri,
        "--artifacts-destination": (database.parent if database else destination.directory) / SERVER_FOLDER,
        "--host": HOST,
        "--port": port,
        "--workers": 1,
        "--uvicorn-opts": "--log-level warning",  # or a line for each request buries the link
    }
    return [sys.executable, "-m", "mlflow", "server", *(f"{key}={value}" for key, value in options.items())]


def _require_free(port: int) -> None:
    if not 0 < port < 2**16:
        raise InputError(f"--port must be from 1 to 65535, not {port}")
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(
            f"cannot serve the UI on port {port}: {cause}; choose another with --port"
        ) from error


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _announce(link: str) -> None:
    show(f"open {link}\nCtrl-C stops the server")
    # With no desktop, Python would start a text browser in this terminal.
    desktop = sys.platform == "darwin" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if desktop and sys.stdout.isatty():
        webbrowser.open(link)

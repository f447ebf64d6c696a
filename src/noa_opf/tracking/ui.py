"""`--ui`, and the lines that tell the user how to open a sweep's runs."""

import json
import os
import shlex
import signal
import socket
import sys
import webbrowser
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from threading import Thread

import psutil

from noa_opf.errors import InputError
from noa_opf.reports.text.screen import printable, show
from noa_opf.tracking import mlflow_adapter, views
from noa_opf.tracking.courier import ask
from noa_opf.tracking.database import database_file, transaction
from noa_opf.tracking.server import run_server
from noa_opf.tracking.store import Destination, default_uri, open_client, open_experiment, root_cause
from noa_opf.tracking.text import MASK, masked

HOST = "127.0.0.1"
PORT = 5000
LAST_UI = ".mlflow-ui"  # in the directory of `--ui`: its port, its process and its store
SWEEPS_LISTED = 10
KEEP_VIEW = 'There, click "Override saved view" once, or a reload drops the columns and the charts'


def serve(destination: Destination, port: int = PORT) -> int:
    """Serve the UI until Ctrl-C or SIGTERM. If the runs are on a server already, only print links."""
    if destination.uri is None:
        raise InputError("there is no UI with tracking.enabled=false")
    if destination.is_server:
        show("the runs are at " + "\n".join([*_links(destination, destination.public_uri), KEEP_VIEW]))
        return 0
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _listen(port) as listener, suppress(KeyboardInterrupt):
            links = _links(destination, f"http://{HOST}:{port}")
            with suppress(OSError):
                noted = {"port": port, "pid": os.getpid(), "store": _store(destination)}
                (destination.directory / LAST_UI).write_text(json.dumps(noted))
            run_server(destination, listener, links[0], partial(_announce, links))
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def how_to_open(destination: Destination, sweep: str) -> list[str]:
    """The lines that end a sweep. There are none if no run of it reached MLflow."""
    try:
        experiment_id = ask(destination, lambda: _experiment_of(destination, sweep))
    except Exception:  # the jobs have reported MLflow's trouble
        return []
    if not experiment_id:
        return []
    lead = f"to compare them in MLflow ({views.sweep_filter(sweep)}),"
    if destination.is_server:
        link = views.link(destination.public_uri, experiment_id, sweep)
        return [f"{lead} open this link. {KEEP_VIEW}", f"  {link}"]
    port, is_serving = _port_of_ui(destination)
    start = "" if is_serving else f"run {command_for(destination, port)} and "
    return [f"{lead} {start}open", f"  {views.link(f'http://{HOST}:{port}', experiment_id, sweep)}"]


def command_for(destination: Destination, port: int = PORT) -> str:
    """The command that serves this store's UI, in words that hold no password."""
    uri, default, database = destination.uri or "", default_uri(), destination.database
    words = ["noa-opf", "--ui", *([] if port == PORT else ["--port", str(port)])]
    if uri == default or (database and database == database_file(default, destination.directory)):
        return f"`{shlex.join(words)}`"
    command = shlex.join([*words, f"tracking.uri={masked(uri)}"])
    return f"`{command}`" + ("" if masked(uri) == uri else f", with the password in place of {MASK},")


def _links(destination: Destination, server: str) -> list[str]:
    """The link to all runs, then lines that list the latest sweeps."""

    def read() -> tuple[str, Mapping[str, str]]:
        client, experiment = open_experiment(destination)
        views.save_views(client, experiment)
        return experiment.experiment_id, views.sweeps_of(experiment)

    try:
        experiment_id, sweeps = ask(destination, read)
    except Exception as error:
        raise InputError(f"cannot open MLflow at {destination.public_uri}: {root_cause(error)}") from error
    lines = [views.link(server, experiment_id, views.ALL_RUNS)]
    for sweep in list(sweeps)[:SWEEPS_LISTED]:
        lines += [printable(sweeps[sweep]), f"  {views.link(server, experiment_id, sweep)}"]
    if len(sweeps) > SWEEPS_LISTED:
        lines.append(f"the page's menu of views also has {len(sweeps) - SWEEPS_LISTED} earlier sweep(s)")
    return lines


def _experiment_of(destination: Destination, sweep: str) -> str | None:
    if destination.uri is None:
        return None
    if destination.database:  # without MLflow, which takes seconds to import
        with transaction(destination.database) as connection:
            row = connection.execute(mlflow_adapter.EXPERIMENT_WITH_TAG, (views.TAG + sweep,)).fetchone()
        return row and str(row[0])
    found = open_client(destination).search_experiments(filter_string=f"tags.`{views.TAG}{sweep}` LIKE '%'")
    return found[0].experiment_id if found else None


def _port_of_ui(destination: Destination) -> tuple[int, bool]:
    """The port of this store's UI, and whether it is running. If not, its last port or the next free one."""
    port = PORT
    with suppress(OSError, ValueError, LookupError, TypeError):
        noted = json.loads((destination.directory / LAST_UI).read_text())
        if noted["store"] == _store(destination):
            port = int(noted["port"])
            if psutil.pid_exists(noted["pid"]) and not _is_free(port):
                return port, True
    return next(filter(_is_free, range(port, port + 100)), port), False


def _store(destination: Destination) -> str:
    return str(destination.database.resolve()) if destination.database else destination.public_uri


def _is_free(port: int) -> bool:
    with suppress(InputError), _listen(port):
        return True
    return False


def _listen(port: int) -> socket.socket:
    if not 0 < port < 2**16:
        raise InputError(f"--port must be from 1 to 65535, not {port}")
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(
            f"cannot serve the UI on port {port}: {cause}; choose another with --port"
        ) from error


def _announce(links: list[str]) -> None:
    show("open " + "\n".join([*links, "Ctrl-C stops the server"]))
    # With no desktop, Python would start a text browser in this terminal.
    desktop = sys.platform == "darwin" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if desktop and sys.stdout.isatty():
        Thread(target=webbrowser.open, args=links[:1], daemon=True).start()  # it may wait for the browser

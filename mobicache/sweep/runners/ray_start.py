"""Start and stop the embedded Ray: a private one that listens on loopback and has only the processes a sweep needs."""

import logging
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mobicache.base.errors import RunError

os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")  # under `uv run`, Ray would rebuild the environment

import ray

_OBJECT_STORE_BYTES = 1_000_000_000  # reserved, not touched until used; Ray's default is 30% of memory
_LONGEST_TEMP_FOLDER = 30  # a socket's whole path must fit in 107 bytes
_LEAST_TEMP_BYTES = 5_000_000  # Ray needs this much for its logs
_RUNTIME_ENVIRONMENT_SOURCES = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")
_EMBEDDED_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, this keeps every process on loopback
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
    "NUMBA_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


@contextmanager
def embedded_ray(workers: int | None, with_gpus: bool = False) -> Iterator[None]:
    """Run a private Ray on this machine for the duration of a `with` block. Raise RunError if Ray does not start.

    `workers` is the number of CPU cores that Ray may use. None means all the cores that this process may use.
    Ray looks for the machine's GPUs only if `with_gpus` is set.
    """
    with ExitStack() as undo:
        # A token for this run alone keeps the machine's other users out, and Ray then writes none to the home folder.
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        forget_token = ray._raylet.AuthenticationTokenLoader.instance().reset_cache
        forget_token()
        undo.callback(forget_token)
        for name, value in (_EMBEDDED_ENVIRONMENT | token).items():
            undo.enter_context(_environment_variable(name, value))
        undo.enter_context(_patched_attribute(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", False))
        undo.enter_context(minimal_ray_processes())
        undo.enter_context(_patched_attribute(ray._private.node.Node, "kill_all_processes", _end_processes))
        folder = _temp_folder()
        undo.callback(ray.shutdown)
        try:
            ray.init(
                address="local",
                num_cpus=workers or _usable_cores(),
                num_gpus=None if with_gpus else 0,
                include_dashboard=False,
                object_store_memory=_OBJECT_STORE_BYTES,
                logging_level=logging.ERROR,
                _temp_dir=folder,
            )
        except Exception as error:
            raise RunError(f"Ray did not start: {error}. runner=serial runs without it.") from error
        yield


@contextmanager
def minimal_ray_processes() -> Iterator[None]:
    """Patch Ray so that a node started in the `with` block has no dashboard, autoscaler, client server or agents."""
    services = ray._private.services
    with ExitStack() as undo:
        # The API server probes cloud metadata addresses, and no setting stops it.
        for starter in ("start_api_server", "start_monitor", "start_ray_client_server"):
            undo.enter_context(_patched_attribute(ray._private.node.Node, starter, lambda *_, **__: None))
        start = partial(_without_agents, services.start_ray_process)
        undo.enter_context(_patched_attribute(services, "start_ray_process", start))
        undo.enter_context(_patched_attribute(ray._private.utils, "get_dashboard_dependency_error", ImportError))
        yield


def plain_logs() -> AbstractContextManager[None]:
    """Return a context manager that stops Ray from colouring the workers' output, unless that goes to a terminal."""
    is_chosen = "RAY_COLOR_PREFIX" in os.environ or (sys.stdout.isatty() and sys.stderr.isatty())
    return nullcontext() if is_chosen else _environment_variable("RAY_COLOR_PREFIX", "0")


def dead_process() -> str | None:
    """Return a message that names a dead core process of the Ray that this process started, or None if all are alive.

    Such a death is final, because no other node will join that Ray.
    """
    node = ray._private.worker._global_node
    for kind, process in node.dead_processes() if node else ():
        if kind in ("gcs_server", "raylet"):
            code = process.returncode
            how = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            return f"Ray's {kind} {how}; its logs are in {node.get_logs_dir_path()}"
    return None


def _without_agents(start: Callable[..., Any], command: list[str], kind: str, **options: Any) -> Any:
    """Start a Ray process with `start`. For the raylet, replace its two agents by processes that do nothing.

    The raylet would otherwise wait for the agents for metrics and for runtime environments to load.
    """
    if kind == "raylet":
        idle = subprocess.list2cmdline([sys.executable, "-S", "-c", "import sys; sys.stdin.read()"])
        flags = {"dashboard_agent_command": idle}
        flags |= dict.fromkeys(("metrics-agent-port", "metrics_export_port", "dashboard_agent_listen_port"), "-1")
        if all(os.environ.get(name, "0") == "0" for name in _RUNTIME_ENVIRONMENT_SOURCES):
            flags |= {"runtime_env_agent_command": idle, "runtime_env_agent_port": "-1"}
        command = [*command, *(f"--{name}={value}" for name, value in flags.items())]  # the last value of a flag wins
    return start(command, kind, **options)


def _end_processes(node: Any, **_: object) -> None:
    """Kill all processes of a Ray node and their descendants at once. None of them has anything to save.

    Ray's own shutdown takes seconds, and leaves the workers running if the head is dead.
    """
    psutil = ray._private.services.psutil
    started = [entry.process for entries in node.all_processes.values() for entry in entries]
    descendants = []
    for process in started:
        with suppress(psutil.Error):
            if process.poll() is None:
                parent = psutil.Process(process.pid)
                parent.suspend()  # so that it cannot start another child meanwhile
                descendants += parent.children(recursive=True)
    for process in (*descendants, *started):
        with suppress(psutil.Error):
            process.kill()
    for process in started:
        process.wait()
    node.all_processes.clear()


def _usable_cores() -> int:
    """Return the number of CPU cores that this process may use.

    Ray sees a container's limit, but not the CPU affinity that a batch system sets.
    """
    seen = max(int(ray._private.utils.get_num_cpus()), 1)
    return min(seen, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else seen


def _temp_folder() -> str:
    """Create and return the folder for Ray's sockets and logs. Raise RunError if it is not writable or its disk is
    full.

    On a full disk Ray itself would time out without naming the cause.
    """
    name = f"ray-{os.getuid()}" if hasattr(os, "getuid") else "ray"
    # tempfile.gettempdir() would skip a full TMPDIR without a warning.
    usual = given if (given := os.environ.get("TMPDIR")) and Path(given).is_dir() else tempfile.gettempdir()
    folder = Path(os.environ.get("RAY_TMPDIR") or usual, name)
    if len(os.fsencode(folder.absolute())) > _LONGEST_TEMP_FOLDER and os.name == "posix":
        folder = Path("/tmp", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(folder).free
        cause = f"its disk is full, with {free / 1e6:.1f} MB free" if free < _LEAST_TEMP_BYTES else None
    except OSError as error:
        cause = error.strerror
    if cause:
        raise RunError(f"Ray cannot use {folder}: {cause}. Set RAY_TMPDIR to another folder, or use runner=serial.")
    return str(folder.absolute())


@contextmanager
def _environment_variable(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for the duration of a `with` block."""
    previous, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        if previous is None:
            del os.environ[name]
        else:
            os.environ[name] = previous


@contextmanager
def _patched_attribute(owner: Any, name: str, value: object) -> Iterator[None]:
    """Replace an attribute of a module or class for the duration of a `with` block."""
    previous = getattr(owner, name)  # raises if Ray has moved it, rather than start a Ray that calls out
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, previous)

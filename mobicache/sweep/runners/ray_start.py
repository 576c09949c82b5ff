"""Start and stop the embedded Ray: a private one that listens on loopback and contacts no other machine."""

import importlib
import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from mobicache.base.errors import RunError
from mobicache.sweep.runners import ray_internals
from mobicache.sweep.runners.ray_internals import ray

log = logging.getLogger(__name__)

_OBJECT_STORE_BYTES = 1_000_000_000  # reserved, not touched until used; Ray's default is 30% of memory
_LONGEST_TEMP_FOLDER = 30  # a socket's whole path must fit in 107 bytes
_LEAST_TEMP_BYTES = 5_000_000  # Ray needs this much for its logs
_HOME, _REAL_HOME = "USERPROFILE" if sys.platform == "win32" else "HOME", "MOBICACHE_REAL_HOME"
# A token for this process alone keeps the machine's other users out, and Ray then writes none to the home folder.
_TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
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
        for name, value in (_EMBEDDED_ENVIRONMENT | _TOKEN).items():
            undo.enter_context(_environment_variable(name, value))
        undo.enter_context(ray_internals.reread_settings())
        if ray_internals.HAS_FAST_START:
            undo.enter_context(ray_internals.fast_shutdown())
        folder = _temp_folder()
        started: list[Any] = []
        undo.callback(_shut_down, started)
        earlier = _child_processes()
        try:
            with without_cloud_probes():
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
        started += _child_processes() - earlier
        if not ray.util.get_node_ip_address().startswith(("127.", "::1")):
            log.warning("Ray %s listens on the network, and not only on this machine.", ray.__version__)
        yield


@contextmanager
def without_cloud_probes() -> Iterator[None]:
    """Keep a Ray head that starts in the `with` block from probing the metadata addresses of cloud providers.

    Ray has no setting for that. With the fast start, the process that probes is never started. Otherwise Ray's
    processes get a home folder of their own, with the file that Ray's own cluster launcher would have left there.
    """
    with ExitStack() as undo:
        if ray_internals.HAS_FAST_START:
            undo.enter_context(ray_internals.minimal_ray_processes())
        else:
            (home := Path(_temp_folder(), "home")).mkdir(exist_ok=True)
            (home / "ray_bootstrap_config.yaml").write_bytes(b"{}")
            real_home = os.path.expanduser("~")  # noqa: PTH111 - pathlib's version raises for an unknown user
            variables = {_REAL_HOME: real_home, "PYTHONUSERBASE": site.getuserbase(), _HOME: str(home)}
            # `ray start` would report that statistics are off. "none" is no URL, so no connection is tried.
            variables |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "none"}
            if os.path.exists(token := Path(real_home, ".ray", "auth_token")):  # noqa: PTH110 - it may be unreadable
                variables["RAY_AUTH_TOKEN_PATH"] = os.environ.get("RAY_AUTH_TOKEN_PATH") or str(token)
            for name, value in variables.items():
                undo.enter_context(_environment_variable(name, value))
        yield


def restore_home_folder() -> None:
    """Give a worker the user's home folder back, if the worker's node was started under `without_cloud_probes`."""
    if real_home := os.environ.pop(_REAL_HOME, None):
        os.environ[_HOME] = real_home


def plain_logs() -> AbstractContextManager[None]:
    """Return a context manager that stops Ray from colouring the workers' output, unless that goes to a terminal."""
    is_chosen = "RAY_COLOR_PREFIX" in os.environ or (sys.stdout.isatty() and sys.stderr.isatty())
    return nullcontext() if is_chosen else _environment_variable("RAY_COLOR_PREFIX", "0")


def _child_processes() -> set[Any]:
    """Return the children of this process on Windows, where `_shut_down` may need them, and otherwise an empty set."""
    return set(importlib.import_module("psutil").Process().children()) if sys.platform == "win32" else set()


def _shut_down(started: list[Any]) -> None:
    """Stop the embedded Ray, whose processes are `started`.

    On Windows, Ray stops them with Ctrl-Break. That fails in a program without a console, so they are killed instead.
    """
    try:
        ray.shutdown()
    except (OSError, SystemError):
        if not started:
            raise
        psutil = importlib.import_module("psutil")  # Ray brings its own copy
        for process in started:
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    with suppress(psutil.Error):
                        each.kill()
        psutil.wait_procs(started, timeout=10)
        ray.shutdown()


def _usable_cores() -> int | None:
    """Return the number of CPU cores that this process may use, or None to let Ray count them.

    Ray sees a container's limit, but not the CPU affinity that a batch system sets.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    if allowed in (None, os.cpu_count()):
        return ray_internals.container_cores()
    return min(filter(None, (allowed, ray_internals.container_cores())))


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

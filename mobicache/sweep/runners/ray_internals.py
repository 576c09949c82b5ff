"""Import Ray, and use its private API where that is known to work, to start and stop it faster.

Everything here is optional. On a version of Ray that is not listed below, a sweep uses Ray's public API instead.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")  # under `uv run`, Ray would rebuild the environment

import ray

IS_KNOWN_RAY = ray.__version__.startswith("2.61.")
# Only Linux is tested. On Windows the idle agents would see the end of stdin at once, and the raylet would exit too.
HAS_FAST_START = IS_KNOWN_RAY and sys.platform == "linux"

_RUNTIME_ENVIRONMENT_SOURCES = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")


@contextmanager
def reread_settings() -> Iterator[None]:
    """Make this process follow the embedded Ray's environment variables in a `with` block, and forget them afterwards.

    Ray reads its token and its loopback switch once in each process, and has no public way to read them again. Each
    step is skipped if this version of Ray lacks the private name that the step needs.
    """
    with ExitStack() as undo:
        with suppress(AttributeError):
            forget_token = ray._raylet.AuthenticationTokenLoader.instance().reset_cache
            forget_token()
            undo.callback(forget_token)
        with suppress(AttributeError):
            undo.enter_context(_patched_attribute(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", False))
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


@contextmanager
def fast_shutdown() -> Iterator[None]:
    """Patch Ray so that `ray.shutdown` kills the node's processes at once, for the duration of a `with` block."""
    with _patched_attribute(ray._private.node.Node, "kill_all_processes", _end_processes):
        yield


def container_cores() -> int | None:
    """Return the number of CPU cores that Ray would use by default, or None on an unknown version of Ray."""
    return max(int(ray._private.utils.get_num_cpus()), 1) if IS_KNOWN_RAY else None


def dead_process() -> str | None:
    """Return a message that names a dead core process of the Ray that this process started, or None if all are alive.

    Such a death is final, because no other node will join that Ray. An unknown version of Ray always gives None.
    """
    node = ray._private.worker._global_node if IS_KNOWN_RAY else None
    if node is None:
        return None
    for kind, process in node.dead_processes():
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


@contextmanager
def _patched_attribute(owner: Any, name: str, value: object) -> Iterator[None]:
    """Replace an attribute of a module or class for the duration of a `with` block."""
    previous = getattr(owner, name)  # raises if Ray has moved it, rather than start a Ray that calls out
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, previous)

"""A child process that runs batches for the serial runner, and that the driver can end at any moment.

The child is a fresh interpreter that receives jobs packed as for Ray. It never imports the user's main module, so
scripts need no main guard and notebooks work. The two processes exchange pickles over the child's stdin and stdout.
"""

import ctypes
import io
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import IO, Any, NoReturn

from mobicache.base.errors import InputError, RunError, error_summary
from mobicache.sweep.job import BatchLimits, BatchResult, Job, WorkerDiedError
from mobicache.sweep.runners.monitoring import encode_heartbeat, run_with_watchdog
from mobicache.sweep.runners.serialization import deserialize_job, serialize_job

_PR_SET_PDEATHSIG = 1
_CHARACTERS_IN_A_MESSAGE = 900  # a pipe takes 4,096 bytes whole, so a timeout never leaves half a message in it
_EXIT_SECONDS = 1.0


class ChildProcess:
    """The driver's connection to a child process that runs batches: it starts the process, and can kill it."""

    def __init__(self) -> None:
        self.last_heartbeat: bytes | None = None  # of the running batch
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._packed: dict[Job, bytes] = {}
        self._bulk_sent: dict[str, object] = {}  # holding each item keeps its id from being used again
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C then reaches only the driver, and `kill` reaches all descendants
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same for Ctrl-C on Windows
            )
        except OSError as error:
            raise RunError(f"cannot start the child process that timeout= needs: {error}") from error
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def start(self, job: Job, realizations: range, limits: BatchLimits) -> None:
        """Send a batch to the child. Raises InputError if the job cannot be pickled."""
        bulk = {str(id(item)): item for item in job.bulk}
        if job not in self._packed:
            self._packed[job] = serialize_job(job, list(bulk))
        new_bulk = {key: pickle.dumps(item) for key, item in bulk.items() if key not in self._bulk_sent}
        self._bulk_sent |= bulk
        self.last_heartbeat = None
        assert self._process.stdin
        with suppress(OSError):  # the child has died, which `outcome` reports
            _send(self._process.stdin, self._packed[job], new_bulk, realizations, limits)

    def outcome(self, seconds: float) -> BatchResult | None:
        """Wait up to `seconds` for the running batch, and return its result, or None if it has not finished.

        Raises WorkerDiedError if the child has died, and InputError if it could not unpickle the job.
        """
        try:
            kind, content = self._replies.get(timeout=seconds)
        except queue.Empty:
            if (code := self._process.poll()) is None:
                return None
            self._reader.join(_EXIT_SECONDS)  # for its last position
            how = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            raise WorkerDiedError(f"its worker died: the process {how}") from None
        if kind == "unpickling error":
            raise InputError(content)
        return content

    def kill(self) -> None:
        """End the child and any process that the user's code started in it."""
        with suppress(OSError):
            if sys.platform != "win32":
                os.killpg(self._process.pid, signal.SIGKILL)
            elif self._process.poll() is None:
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True)
        self._process.kill()
        self._process.wait()
        self._reader.join(_EXIT_SECONDS)
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()

    def _read(self) -> None:
        """Receive the child's heartbeats, printed text and results until its pipe closes. This runs in a thread."""
        assert self._process.stdout
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                kind, content = pickle.load(pipe)
                if kind == "heartbeat":
                    self.last_heartbeat = content
                elif kind in ("stdout", "stderr"):
                    with suppress(OSError, ValueError):
                        getattr(sys, kind).write(content)
                else:
                    self._replies.put((kind, content))


class _ForwardedStream(io.TextIOBase):
    """A text stream in the child process that sends what users' code prints to the driver's stdout or stderr.

    The driver's stream may be a notebook's cell, which a child process cannot write to.
    """

    encoding = "utf-8"

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send, self.buffer = send, sys.stderr.buffer

    def write(self, text: str) -> int:
        for start in range(0, len(text), _CHARACTERS_IN_A_MESSAGE):
            self._send(text[start : start + _CHARACTERS_IN_A_MESSAGE])
        return len(text)

    def fileno(self) -> int:
        return self.buffer.fileno()


def _send(pipe: IO[bytes], *message: object) -> None:
    pipe.write(pickle.dumps(message))  # in one call, since two threads share the pipe
    pipe.flush()


def _serve(driver: int) -> NoReturn:
    """Run the child's main loop: receive batches from the driver, compute them, and send back the results.

    The loop ends when the driver, whose process id is `driver`, kills this process or dies.
    """
    if sys.platform == "linux":  # unlike the thread below, this works while compiled code holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
        if os.getppid() != driver:
            os._exit(1)
    # Users' code must not read from or write to the two pipes.
    incoming, send = os.fdopen(os.dup(0), "rb"), partial(_send, os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, sys.stderr = [_ForwardedStream(partial(send, name)) for name in ("stdout", "stderr")]
    logging.getLogger("mobicache").addHandler(logging.StreamHandler())
    logging.getLogger("mobicache").setLevel(logging.INFO)
    batches: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def receive() -> None:
        try:
            while True:
                batches.put(pickle.load(incoming))
        finally:
            os._exit(1)  # the driver has died

    threading.Thread(target=receive, daemon=True).start()
    bulk: dict[str, bytes] = {}
    job_of = lru_cache(maxsize=4)(lambda packed: deserialize_job(packed, bulk))
    while True:
        packed, new_bulk, realizations, limits = batches.get()
        bulk.update(new_bulk)
        try:
            job = job_of(packed)
        except Exception as error:
            send("unpickling error", error_summary(error))
        else:
            send(
                "outcome",
                run_with_watchdog(job, realizations, limits, lambda at: send("heartbeat", encode_heartbeat(at))),
            )


if __name__ == "__main__":
    try:
        _serve(int(sys.argv[1]))
    except BaseException as error:
        print(error_summary(error), file=sys.__stderr__, flush=True)
        os._exit(1)  # a normal exit would wait for any thread that users' code has started

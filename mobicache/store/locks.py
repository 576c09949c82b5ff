"""Let only one process at a time write to a results folder.

A local folder has a file lock, which the operating system releases when its process dies. Object storage has no locks,
so there the writer holds a lease: a small file that the writer rewrites every few seconds, and that expires otherwise.
"""

import logging
import os
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location
from mobicache.base.remote_path import RemotePath

log = logging.getLogger(__name__)

RENEWAL_SECONDS, EXPIRY_SECONDS = 5.0, 30.0
_LOCK_NAME, _LEASE_PREFIX = ".lock", ".writer-"

LockCheck = Callable[[], None]  # raises RunError if another process has taken the folder over


def lock_folder(folder: Location) -> AbstractContextManager[LockCheck]:
    """Return a context in which this process is the folder's only writer. Raise InputError if another one is writing.

    The context gives a function that the writer must call before each change to the folder.
    """
    return _leased(folder) if isinstance(folder, RemotePath) else _locked(folder)


def is_being_written(folder: Location) -> bool:
    """Return whether a running process holds the folder's lock or lease."""
    if not isinstance(folder, RemotePath):
        return bool(_is_held(folder / _LOCK_NAME))
    for lease in _leases(folder):
        is_alive = _is_held(_liveness_file(lease))
        if is_alive or (is_alive is None and time.time() - _modified(lease) < EXPIRY_SECONDS):
            return True
    return False


def _busy_error(folder: Location) -> InputError:
    return InputError(f"another run is writing to {folder}. Wait for it, or choose another folder with out=.")


def _is_held(path: Path) -> bool | None:
    """Return whether a process holds the file lock at `path`, or None if the file is missing or cannot be opened."""
    try:
        if not path.exists():
            return None
        with FileLock(path, timeout=0):
            return False
    except OSError as error:
        return True if isinstance(error, Timeout) else None


@contextmanager
def _locked(folder: Path) -> Iterator[LockCheck]:
    """Hold the file lock of a local folder. Such a lock cannot be lost, so the check that is yielded does nothing."""
    lock = FileLock(folder / _LOCK_NAME, timeout=1)  # `status` holds it for an instant
    try:
        lock.acquire()
    except Timeout:
        raise _busy_error(folder) from None
    except OSError as error:
        raise InputError(f"cannot write to out={folder}: {error.strerror}") from error
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def _leased(folder: RemotePath) -> Iterator[LockCheck]:
    """Hold a lease on a remote folder, and renew it in a background thread."""
    lease, finished = _acquire_lease(folder), threading.Event()

    def keep_renewing() -> None:
        while not finished.wait(RENEWAL_SECONDS):
            with suppress(RunError):  # the writer's next check raises it again
                lease.renew()

    thread = threading.Thread(target=keep_renewing, name="mobicache-lease", daemon=True)
    try:
        thread.start()
        yield lease.check
    finally:
        finished.set()
        thread.join()
        lease.release()


class _Lease:
    """One process's claim on a remote folder.

    The holder also locks a local file of the same name. A later run on the same machine can then tell at once that
    the holder has died, and need not wait for the lease to expire.
    """

    def __init__(self, folder: RemotePath) -> None:
        self.path = folder / f"{_LEASE_PREFIX}{os.urandom(8).hex()}"
        self._liveness = FileLock(_liveness_file(self.path))
        self._mutex, self._is_lost, self._renewed = threading.RLock(), False, time.time()
        with suppress(OSError):
            self._liveness.acquire()

    def write(self) -> None:
        started = time.time()  # unlike the monotonic clock, this one also runs while a laptop sleeps
        self.path.write_bytes(f"A mobicache run was writing to this folder at Unix time {started:.0f}.\n".encode())
        self._renewed = started

    def renew(self) -> None:
        """Rewrite the lease, unless another run has deleted it or may be about to. Then mark it as lost."""
        with self._mutex:
            self._is_lost = self._is_lost or not self.path.exists()
            if not self._is_lost:
                previous = self._renewed
                self.write()
                if _may_have_expired(previous):
                    self._renewed = previous  # until the listing has succeeded
                    self._is_lost = any(other != self.path for other in _leases(self.path.parent))
                    self._renewed = time.time()

    def check(self) -> None:
        """Raise RunError if another run has taken the folder over."""
        if _may_have_expired(self._renewed):
            self.renew()
        if self._is_lost:
            raise RunError(
                f"another run took over {self.path.parent} while this run was paused or offline, so this run stops"
            )

    def release(self) -> None:
        """Delete the lease. If the server is down, keep the local file, so that the next run need not wait."""
        try:
            self.path.unlink(missing_ok=True)
        except RunError:
            return
        finally:
            self._liveness.release()
        _forget(self.path)


def _acquire_lease(folder: RemotePath) -> _Lease:
    """Return a lease on a folder as soon as all other leases are gone or expired. Raise InputError if one is in use.

    Each run first writes its lease and then lists the leases. So of two runs that start together at least one sees the
    other, withdraws, and tries again after a random delay. Ages are measured with the server's clock.
    """
    first_seen: dict[RemotePath, float] = {}
    has_told = False
    while True:
        lease = _Lease(folder)
        try:
            lease.write()
            now, others = _modified(lease.path), []
            for other in (other for other in _leases(folder) if other != lease.path):
                is_alive = _is_held(_liveness_file(other))
                if other in first_seen and (is_alive or _modified(other) != first_seen[other]):
                    raise _busy_error(folder)
                if is_alive is False or (is_alive is None and now - _modified(other) > EXPIRY_SECONDS):
                    other.unlink(missing_ok=True)
                    _forget(other)
                else:
                    others.append(other)
            if not others:
                return lease
        except BaseException:
            lease.release()
            raise
        lease.release()
        if not has_told and first_seen.keys() & others:
            has_told = True
            log.info("Waiting up to %.0f s to see whether another run is still writing to %s.", EXPIRY_SECONDS, folder)
        first_seen |= {other: _modified(other) for other in others}
        time.sleep(random.SystemRandom().uniform(0.2, 1.0))


def _may_have_expired(renewed: float) -> bool:
    """Return whether a lease that was written at the Unix time `renewed` is close to its expiry, or past it."""
    return abs(time.time() - renewed) > EXPIRY_SECONDS / 2


def _leases(folder: RemotePath) -> list[RemotePath]:
    return folder.glob(f"{_LEASE_PREFIX}*")


def _modified(lease: RemotePath) -> float:
    return lease.stat().st_mtime_ns / 1e9


def _liveness_file(lease: RemotePath) -> Path:
    """Return the local file that the holder of a lease keeps locked while it runs."""
    return Path(tempfile.gettempdir(), f"mobicache{lease.name}")


def _forget(lease: RemotePath) -> None:
    """Delete the local file of a lease that has ended."""
    with suppress(OSError):
        _liveness_file(lease).unlink()

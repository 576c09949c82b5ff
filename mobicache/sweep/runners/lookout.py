"""Judge a batch in another process by the positions that it posts, since its worker may be unable to stop it."""

import json
import time
from dataclasses import dataclass, field, replace
from itertools import count

from mobicache.sweep.backlog import Batch
from mobicache.sweep.job import BatchLimits, BatchPosition, LostBatch
from mobicache.sweep.runners.watch import BEAT_SECONDS

_GRACE_SECONDS = 1.0  # in which the worker stops a strategy by itself, if it can
_SILENT_SECONDS = 3 * BEAT_SECONDS
_serial_numbers = count()


def encode_heartbeat(position: BatchPosition) -> bytes:
    """Encode a position as a heartbeat. Each has a serial number, so that a stalled worker can be detected."""
    numbers = position.realizations
    step = position.setting, numbers.start, numbers.stop, position.seconds, position.is_measuring
    return json.dumps([*step, next(_serial_numbers)]).encode()


@dataclass
class BatchMonitor:
    batch: Batch
    limits: BatchLimits
    key: bytes = b""  # under which a Ray worker posts
    is_local: bool = False  # the worker is the driver's child, so its silence cannot mean that a node has died
    _submitted: float = field(default_factory=time.monotonic)
    _post: bytes | None = None
    _post_seen: float = 0.0

    @property
    def may_be_late(self) -> bool:
        """Until then its posts are not worth the driver's time. It may have waited for one other batch."""
        limits = self.limits
        return time.monotonic() - self._submitted > 2 * limits.expected + min(limits.patience, limits.allowed(range(1)))

    def see(self, post: bytes | None) -> None:
        if post != self._post:
            self._post, self._post_seen = post, time.monotonic()

    def position(self) -> BatchPosition | None:
        """None before it starts. Code that holds Python's lock silences the worker, and may have moved on since."""
        if not self._post:
            return None
        setting, start, stop, seconds, is_measuring, _ = json.loads(self._post)
        position = BatchPosition(setting, range(start, stop), seconds, is_measuring)
        if not self._is_silent:
            return position
        methods, silence = self.batch.job.methods, time.monotonic() - self._post_seen
        if self.limits.careful:
            return replace(position, seconds=seconds + silence)
        return BatchPosition(" or ".join(method.setting for method in methods), self.batch.realizations, silence)

    def verdict(self) -> LostBatch | None:
        """Why the batch must be ended now, if it must."""
        limits, at = self.limits, self.position()
        if not (at and at.setting):
            return None
        is_known = limits.careful or not self._is_silent
        if at.seconds <= limits.allowed(at.realizations if is_known else range(1)) + _GRACE_SECONDS:
            return None
        is_certain = self.is_local or not self._is_silent  # Ray learns only later that a silent node has died
        return LostBatch(limits.timed_out(at), at if is_known else None, limits.careful, is_certain)

    def death(self, error: Exception) -> LostBatch:
        return LostBatch(error, self.position() if self.limits.careful else None, self.limits.careful)

    @property
    def _is_silent(self) -> bool:
        return time.monotonic() - self._post_seen > _SILENT_SECONDS

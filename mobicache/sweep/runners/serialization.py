"""Serialize a job for a worker. Large data, such as a trace, is serialized separately so that it is sent only once."""

import io
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import cloudpickle

from mobicache.base.errors import InputError
from mobicache.sweep.job import Job

_BULK_KEPT = 8
_unpacked: dict[str, object] = {}  # in a worker, by key; the latest used is last


def serialize_job(job: Job, bulk_keys: Sequence[str]) -> bytes:
    """Pickle a job, with a key from `bulk_keys` in place of each of its large data items.

    Users' code is pickled by value, because workers may not have their files. Raise InputError if it cannot be pickled.
    """
    keys, buffer = dict(zip(map(id, job.bulk), bulk_keys, strict=True)), io.BytesIO()

    class JobPickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> str | None:
            return keys.get(id(item))

    try:
        JobPickler(buffer).dump(job)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your code uses something that cannot be sent to a worker ({error}); try runner=serial"
        ) from error
    return buffer.getvalue()


def deserialize_job(packed: bytes, packed_bulk: Mapping[str, Any]) -> Job:
    """Unpickle a job, taking its large data items from `packed_bulk` or from this process's cache of recent items."""

    class JobUnpickler(pickle.Unpickler):
        def persistent_load(self, key: str) -> object:
            # A copy: arrays read in place would be read-only, for which every kernel compiles again.
            _unpacked[key] = _unpacked.pop(key) if key in _unpacked else pickle.loads(packed_bulk[key])
            if len(_unpacked) > _BULK_KEPT:
                del _unpacked[next(iter(_unpacked))]
            return _unpacked[key]

    return JobUnpickler(io.BytesIO(packed)).load()

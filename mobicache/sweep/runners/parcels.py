"""A job as bytes, with its trace or matrix apart so that this travels once."""

import io
import pickle
from typing import Any

import cloudpickle

from mobicache.base.errors import InputError
from mobicache.sweep.realization import Job

_BULK_KEPT = 4
_unpacked: dict[str, object] = {}  # in a worker, by key


def pack(job: Job) -> bytes:
    """The job without its source's bulk. Users' code is packed by value: workers may not have their files."""
    bulk, buffer = job.scenario.source.bulk, io.BytesIO()

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> str | None:
            return "bulk" if item is bulk and bulk is not None else None

    try:
        Packer(buffer).dump(job)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your code uses something that cannot be sent to a worker ({error}); try runner=serial"
        ) from error
    return buffer.getvalue()


def unpack(packed: bytes, bulk_key: str, packed_bulk: Any) -> Job:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: str) -> object:
            if bulk_key not in _unpacked:
                if len(_unpacked) == _BULK_KEPT:
                    del _unpacked[next(iter(_unpacked))]
                # A copy: arrays read in place would be read-only, for which every kernel compiles again.
                _unpacked[bulk_key] = pickle.loads(packed_bulk)
            return _unpacked[bulk_key]

    return Unpacker(io.BytesIO(packed)).load()

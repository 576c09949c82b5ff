"""A batch on a Ray worker, which posts where it is for the driver to see."""

import logging
import pickle
from collections.abc import Mapping
from typing import Any

from mobicache.sweep.job import BatchResult
from mobicache.sweep.runners.monitoring import encode_heartbeat, run_with_watchdog
from mobicache.sweep.runners.ray_cluster import HeadClient
from mobicache.sweep.runners.serialization import deserialize_job


def run_worker_batch(packed: bytes, orders: bytes, packed_bulk: Mapping[str, Any]) -> BatchResult:
    if not (notices := logging.getLogger("mobicache")).handlers:  # Ray passes a worker's output on to the driver
        notices.addHandler(logging.StreamHandler())
        notices.setLevel(logging.INFO)
    head, (realizations, limits, key) = HeadClient(), pickle.loads(orders)
    outcome = run_with_watchdog(
        deserialize_job(packed, packed_bulk), realizations, limits, lambda at: head.post(key, encode_heartbeat(at))
    )
    head.forget([key])
    return outcome

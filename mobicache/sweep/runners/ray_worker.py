"""The code that runs in a Ray worker: it computes one batch and sends heartbeats to the head node."""

import logging
import pickle
from collections.abc import Mapping
from typing import Any

from mobicache.sweep.job import BatchResult
from mobicache.sweep.runners.monitoring import encode_heartbeat, run_with_watchdog
from mobicache.sweep.runners.ray_cluster import head_client
from mobicache.sweep.runners.ray_start import restore_home_folder
from mobicache.sweep.runners.serialization import deserialize_job


def run_worker_batch(packed: bytes, arguments: bytes, packed_bulk: Mapping[str, Any]) -> BatchResult:
    """Deserialize a job, compute the realizations that `arguments` names, and return the result.

    `arguments` is a pickle of the realizations, the time limits, the key for the heartbeats and the staging area.
    """
    restore_home_folder()
    if not (logger := logging.getLogger("mobicache")).handlers:  # Ray passes a worker's output on to the driver
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
    head, (realizations, limits, key, staging) = head_client(is_driver=False), pickle.loads(arguments)
    outcome = run_with_watchdog(
        deserialize_job(packed, packed_bulk),
        realizations,
        limits,
        lambda at: head.put_heartbeat(key, encode_heartbeat(at)),
    )
    head.delete_heartbeats([key])
    if staging:
        outcome.encoded = list(map(staging.stage, outcome.encoded))
    return outcome

"""On a machine's first sweep, compile while Ray starts. The workers then wait for that, and load it."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from mobicache.base.errors import InputError
from mobicache.base.kernel_cache import has_no_cached_kernels
from mobicache.base.kernels import announce_compiling
from mobicache.model.ratio import offloading_ratios
from mobicache.plugins.origin import is_built_in
from mobicache.sweep.job import Job
from mobicache.sweep.realization import run_batch
from mobicache.sweep.runners.serialization import deserialize_job, serialize_job

_LONGEST_SECONDS = 120  # in case the driver is killed


@contextmanager
def precompile_in_background(job: Job) -> Iterator[None]:
    """By trying our strategies on one realization, in a process that can be ended at any point."""
    ours = tuple(method for method in job.methods if is_built_in(method.function))
    with ExitStack() as stack:
        if ours and not job.bulk and has_no_cached_kernels(offloading_ratios.__module__):
            with suppress(OSError, InputError), tempfile.TemporaryFile() as parcel:  # the workers can do without
                parcel.write(serialize_job(replace(job, methods=ours, metrics=()), []))
                parcel.seek(0)
                environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
                command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                process = subprocess.Popen(command, stdin=parcel, stdout=quiet, stderr=quiet, env=environment)
                stack.callback(process.wait)
                stack.callback(process.kill)
                announce_compiling()
        yield


if __name__ == "__main__":
    if hasattr(signal, "alarm"):
        signal.alarm(_LONGEST_SECONDS)
    run_batch(deserialize_job(sys.stdin.buffer.read(), {}), range(1))

"""Compile the numba kernels in a background process while Ray starts, if this machine has none cached.

The workers wait for that process and load its compiled kernels from the cache.
"""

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

_LONGEST_SECONDS = 120  # the process ends itself after this, in case the driver was killed


@contextmanager
def precompile_in_background(job: Job) -> Iterator[None]:
    """Run the job's built-in strategies on one realization in a subprocess, which fills the kernel cache.

    The subprocess is killed at the end of the `with` block. Nothing is started if kernels are already cached.
    """
    built_in = tuple(method for method in job.methods if is_built_in(method.function))
    with ExitStack() as stack:
        if built_in and not job.bulk and has_no_cached_kernels(offloading_ratios.__module__):
            with suppress(OSError, InputError), tempfile.TemporaryFile() as job_file:  # else the workers compile
                job_file.write(serialize_job(replace(job, methods=built_in, metrics=()), []))
                job_file.seek(0)
                environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
                command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                process = subprocess.Popen(command, stdin=job_file, stdout=quiet, stderr=quiet, env=environment)
                stack.callback(process.wait)
                stack.callback(process.kill)
                announce_compiling()
        yield


if __name__ == "__main__":
    if hasattr(signal, "alarm"):
        signal.alarm(_LONGEST_SECONDS)
    run_batch(deserialize_job(sys.stdin.buffer.read(), {}), range(1))

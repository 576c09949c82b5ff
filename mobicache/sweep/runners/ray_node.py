"""`ray start --block` with the same flags, for a node that serves sweeps alone. jobs/slurm.sbatch runs it.

It has no dashboard, Jobs server or agents, so it probes no cloud addresses, and starts in time on a busy machine.
"""

import importlib
import sys

from mobicache.sweep.runners.ray_start import minimal_ray_processes

if __name__ == "__main__":
    with minimal_ray_processes():
        importlib.import_module("ray.scripts.scripts").start(["--block", *sys.argv[1:]])

"""Start a Ray node that only serves sweeps. This takes the flags of `ray start --block`; jobs/slurm.sbatch runs it.

The node has no dashboard, Jobs server or agents. So it probes no cloud addresses, and starts quickly on a busy machine.
"""

import importlib
import sys

from mobicache.sweep.runners.ray_start import minimal_ray_processes

if __name__ == "__main__":
    with minimal_ray_processes():
        importlib.import_module("ray.scripts.scripts").start(["--block", *sys.argv[1:]])

"""Start a Ray node that only serves sweeps. This takes the flags of `ray start --block`; jobs/slurm.sbatch runs it.

The node probes no cloud addresses. On a known version of Ray it also has no dashboard, Jobs server or agents, and so
starts quickly on a busy machine.
"""

import importlib
import sys

from mobicache.sweep.runners.ray_start import without_cloud_probes

if __name__ == "__main__":
    with without_cloud_probes():
        importlib.import_module("ray.scripts.scripts").start(["--block", *sys.argv[1:]])

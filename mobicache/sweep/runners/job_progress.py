"""Print how much a results folder holds, as one number. The Slurm templates use it to see whether a job made progress.

python -m mobicache.sweep.runners.job_progress FOLDER
"""

import sys

from mobicache.base.errors import InputError
from mobicache.base.files import Location, locate
from mobicache.store.manifest import sweep_folders
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import TABLES
from mobicache.store.spans import span_size


def stored_amount(folder: Location) -> int:
    """Return a count that grows with every row, table and metric that is added to the sweeps in `folder`.

    Outdated rows do not count, and rewriting a file changes nothing. A folder without a sweep gives 0.
    """
    try:
        sweeps = [StoredSweep(each) for each in sweep_folders(folder)]
    except InputError:
        return 0
    groups = (group for sweep in sweeps for table in TABLES for group in sweep.groups(table))
    return sum(span_size(group.spans) * (1 + len(group.metrics)) for group in groups)


if __name__ == "__main__":
    print(stored_amount(locate(sys.argv[1])))

"""Read the contact rates from a user's matrix file (`contacts=matrix`). They are the same in every realization."""

import hashlib
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array

from mobicache.base.checks import check_keys
from mobicache.base.errors import InputError
from mobicache.base.provenance import file_checksums
from mobicache.contacts.rate_matrix import Rates, read_rate_matrix
from mobicache.scenario.part import Settings
from mobicache.scenario.sources.source import ContactSource, DrawnContacts
from mobicache.tables.options import reading_option_names


class MatrixSource(ContactSource):
    """Your own rate matrix, in contacts a second, from CSV, NPY or a scipy.sparse NPZ."""

    def __init__(self, settings: Settings, deadline: float) -> None:
        check_keys(settings, ["path", *reading_option_names("matrix")], "contacts.")
        if settings.get("path") is None:
            raise InputError("contacts=matrix needs contacts.path")
        path = Path(str(settings["path"])).expanduser()
        self.user_ids, self._rates = read_rate_matrix(path, **{k: v for k, v in settings.items() if k != "path"})
        self.bulk, self.inputs = self._rates, file_checksums(path)
        self.identity = {"checksum": _digest(self._rates)}
        if path.suffix.lower() in (".npy", ".npz"):
            self.unused = dict.fromkeys(("contacts.encoding", "contacts.decimal"), f"{path.name} is not text")
        self.columns = {"path": path.as_posix(), **self.identity}

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        return DrawnContacts(self._rates)


def _digest(rates: Rates) -> str:
    """Return a hash of the rate values that does not depend on the file format, or on whether the matrix is sparse."""
    entries = coo_array(rates)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    parts = (np.array(entries.shape), entries.row, entries.col, entries.data)
    return hashlib.sha256(b"".join(np.asarray(part, "<f8").tobytes() for part in parts)).hexdigest()[:16]

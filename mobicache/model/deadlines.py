"""The `deadline` of a problem, which is one number for all files or one number for each file."""

from typing import Any

import numpy as np

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError
from mobicache.model.arrays import as_numeric_array, check_entries, check_shape

_ARITHMETIC = {np.add, np.subtract, np.multiply, np.divide, np.floor_divide, np.minimum, np.maximum}
_ADVICE = (
    "this problem has a deadline for each file, so `deadline` is not one number; read `deadlines`, which is [file]"
)


class FileDeadlines(np.ndarray):
    """The [file] array that `Problem.deadline` holds when the files' deadlines differ. It refuses arithmetic.

    Code written for one deadline could otherwise broadcast the array over users, and get a wrong result with no error.
    """

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        if ufunc in _ARITHMETIC and method == "__call__":
            raise InputError(_ADVICE)
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    def __float__(self) -> float:
        raise InputError(_ADVICE)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def check_deadline(value: object, files: int) -> Any:
    """Return one number if all files have the same deadline, and `FileDeadlines` otherwise."""
    if isinstance(value, str) or not np.iterable(value):
        return check_positive("deadline", value)
    given = check_shape("deadline", as_numeric_array("deadline", value), (files,), "file").astype(np.float64)
    check_entries("deadline", given, np.isfinite(given) & (given > 0), "a finite number above 0")
    return float(given[0]) if (given == given[0]).all() else given.view(FileDeadlines)

"""Laws of popularity."""

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_integer, check_number

MAX_FILES = 100_000_000


def zipf(files: int, exponent: float, plateau: float = 0.0) -> NDArray[np.float64]:
    """[file] request probabilities p_f ∝ (f + q)^−γ, the most popular first.

    A `plateau` (q) above 0 gives the Mandelbrot–Zipf law, in which about the first q files are equally popular.

    >>> zipf(3, 1.0) * 11, zipf(3, 1.0, plateau=1) * 13
    (array([6., 3., 2.]), array([6., 4., 3.]))
    """
    ranks = np.arange(1.0, check_integer("files", files, minimum=1, maximum=MAX_FILES) + 1)
    if plateau := check_number("plateau", plateau):
        ranks = (ranks + plateau) / (1 + plateau)  # the first share stays 1, so not all of them can underflow
    shares = ranks ** -check_number("zipf exponent", exponent)
    return shares / shares.sum()

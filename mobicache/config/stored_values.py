"""Meet a folder's values where they differ from the requested ones by a rounding error.

A float range once gave 0.30000000000000004, as NumPy's still does. A request for 0.3 then takes the stored number
itself, so rows are not computed twice, and every row is still that of the value in its column.
"""

import logging
from copy import deepcopy
from dataclasses import replace

from mobicache.base.files import local_path
from mobicache.config.composed import ComposedConfig
from mobicache.config.keys import key_path, set_value
from mobicache.store.manifest import MANIFEST_NAME, Manifest

log = logging.getLogger(__name__)

_NOISY_DIGITS, _MEANT_DIGITS, _NOISE_AROUND_ZERO = 15, 12, 1e-14


def with_stored_values(composed: ComposedConfig) -> ComposedConfig:
    folder = local_path(str(composed.points[0]["out"]))
    if not (folder / MANIFEST_NAME).is_file():
        return composed
    stored: dict[str, set[float]] = {}
    for key, value in (item for values in Manifest.read(folder).scenarios.values() for item in values.items()):
        if isinstance(value, float):
            stored.setdefault(key, set()).add(value)
    points = composed.points
    for key, values in stored.items():
        column = [value if type(value) in (int, float) else None for value in composed.column(key_path(key))]
        twins = _twins({value for value in column if value is not None}, values)
        points = deepcopy(points) if twins else points
        for asked, there in twins.items():
            log.info("%s holds %s=%r, which stands for %r in this run.", folder, key, there, asked)
        for point, number in zip(points, column, strict=True):
            if number in twins:
                set_value(point, key_path(key), twins[number])
    return replace(composed, points=points)


def _twins(asked: set[float], stored: set[float]) -> dict[float, float]:
    """A value that is stored itself needs no twin, and two that are both asked for are meant to differ."""
    free = sorted(stored - asked)
    by_meaning = {_meant(value): value for value in free}
    found = {value: by_meaning.get(value, _meant(value)) for value in sorted(asked - stored)}
    return {value: twin for value, twin in found.items() if twin in stored and twin not in asked}


def _meant(value: float) -> float:
    """
    >>> _meant(0.1 + 0.2), _meant(0.9 - 0.3 - 0.3 - 0.3), _meant(0.99999999999999)
    (0.3, 0.0, 0.99999999999999)
    """
    if float(f"{value:.{_NOISY_DIGITS - 1}g}") == value:
        return value
    if abs(value) < _NOISE_AROUND_ZERO:
        return 0.0
    rounded = float(f"{value:.{_MEANT_DIGITS}g}")
    return rounded if abs(rounded - value) <= 1e-13 * abs(value) else value

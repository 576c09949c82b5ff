"""Read `resources.NAME.memory`, `.cpus` and `.gpus`: what the strategy NAME needs of a node while it runs.

Resources only decide where and when Ray runs a batch. They are no part of any identity or version.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mobicache.base.checks import check_integer, check_keys, check_number, option_names
from mobicache.base.errors import InputError

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i)?)?b?\s*", re.IGNORECASE)
_LEAST_BYTES, _MOST_BYTES = 10**6, 10**14  # Ray counts in 64-bit ten-thousandths, which overflow at 9e14
_LEAST_GPU_SHARE = 0.01


@dataclass(frozen=True, order=True)
class Resources:
    """The GPUs, CPU cores and bytes of memory that Ray reserves for one batch."""

    gpus: float = 0
    cpus: int = 1
    memory: int = 0

    def __str__(self) -> str:
        parts = [f"{self.cpus} CPU{'s' * (self.cpus != 1)}"]
        parts += [f"{self.gpus:g} GPU{'s' * (self.gpus != 1)}"] * bool(self.gpus)
        parts += [f"{self.memory / 1e9:g} GB of memory"] * bool(self.memory)
        return " and ".join(parts)

    def fit(self, node: Mapping[str, float]) -> int:
        """Return how many batches with these needs a node can run at once. `node` has Ray's names for its resources.

        >>> Resources(gpus=0.5, cpus=2).fit({"CPU": 16, "GPU": 2}), Resources(memory=10**9).fit({"CPU": 16})
        (4, 0)
        """
        counts = [node.get("CPU", 0) // self.cpus]
        if self.memory:
            counts.append(node.get("memory", 0) // self.memory)
        if self.gpus:  # a share of a GPU cannot span two of them
            gpus = node.get("GPU", 0)
            counts.append(gpus * math.floor(1 / self.gpus) if self.gpus < 1 else gpus // self.gpus)
        return int(min(counts))


ONE_CORE = Resources()


def resources_by_name(config: Mapping[str, Any]) -> dict[str, Resources]:
    """Return the validated section `resources` of a config, by the short name of each strategy. Nulls are left out."""
    section, found = config.get("resources"), {}
    if section is not None and not isinstance(section, dict):
        raise InputError(f"resources must be set as resources.STRATEGY.memory=4GB, got resources={section!r}")
    for name, keys in (section or {}).items():
        prefix = f"resources.{name}."
        if keys is not None and not isinstance(keys, dict):
            raise InputError(f"resources.{name}={keys!r} needs a strategy and a key, as in resources.exact.memory=4GB")
        check_keys(keys or {}, option_names(Resources), prefix)
        if given := {key: value for key, value in (keys or {}).items() if value is not None}:
            found[str(name)] = Resources(
                gpus=_gpu_count(f"{prefix}gpus", given.get("gpus", 0)),
                cpus=check_integer(f"{prefix}cpus", given.get("cpus", 1), minimum=1, maximum=100_000),
                memory=parse_bytes(f"{prefix}memory", given["memory"]) if "memory" in given else 0,
            )
    return found


def parse_bytes(key: str, value: object) -> int:
    """Return a size such as `4GB` or `512MiB` in bytes. Raise InputError, naming `key`, unless it is a plausible size.

    >>> parse_bytes("memory", "4GB"), parse_bytes("memory", "0.5 GiB"), parse_bytes("memory", 2e9)
    (4000000000, 536870912, 2000000000)
    """
    size = math.nan
    if isinstance(value, int | float):
        size = value
    elif match := _SIZE.fullmatch(str(value)):
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index((match[2] or " ").lower())
    if not _LEAST_BYTES <= size <= _MOST_BYTES:
        raise InputError(f"{key} must be a size from 1MB to 100TB, with its unit, such as 4GB or 512MiB; got {value!r}")
    return round(size)


def _gpu_count(key: str, value: object) -> float:
    """Return a number of GPUs. Raise InputError, naming `key`, unless it is whole or a share of one GPU."""
    count = check_number(key, value, maximum=100_000)
    if not (count.is_integer() or _LEAST_GPU_SHARE <= count < 1):
        raise InputError(f"{key} must be a whole number, or a share of one GPU from {_LEAST_GPU_SHARE}; got {value}")
    return count

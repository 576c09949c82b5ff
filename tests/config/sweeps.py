"""What the tests of configs share. Nothing here computes."""

import shlex

from mobicache.config.compose import compose_points
from mobicache.config.files import BUNDLED
from mobicache.config.keys import key_path, value_at
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides


def composed(line, search=BUNDLED):
    return compose_points(parse_overrides(shlex.split(line), True, search), search)


def values(line, *keys):
    """Of one key at each point, or a tuple for several."""
    found = [tuple(value_at(point, key_path(key)) for key in keys) for point in composed(line).points]
    return found if len(keys) > 1 else [value for (value,) in found]


def request(line):
    return build_plan(composed(line)).request

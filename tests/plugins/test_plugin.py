from functools import partial

import numpy as np
import pytest

import mobicache as mc
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.versions import code_version


def soft(problem, rng, size, *, history, temperature=1.0):
    pass


def plugin_of(function):
    return Plugin("strategy", function, ("problem", "rng"), "mine")


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (soft, {"size": 1, "temperatur": 2}, "did you mean 'options.mine.temperature'"),
        (soft, {}, r"must take \(problem, rng\).*; or set options.mine.size"),
        (soft, {"size": 1, "history": 2}, "unknown key 'options.mine.history'"),
        (lambda problem, rng, history: 0, {"k": 2}, "the strategy mine takes no options, got options.mine.k=2"),
        (lambda problem, history: 0, {}, r"must take \(problem, rng\), but it takes \(problem, history\)"),
        (dict, {}, "cannot read the parameters"),
    ],
)
def test_a_call_that_cannot_work_is_refused_with_its_cause(function, options, message):
    with pytest.raises(mc.InputError, match=message):
        plugin_of(function).check(options, "options.mine.", supplied=["history"])


def test_options_are_found_behind_any_form_of_the_first_arguments():
    for function in (lambda *first, k=1: 0, lambda problem, rng, /, k=1: 0, partial(lambda a, b, c, k=1: 0, 0)):
        assert plugin_of(function).option_names() == ["k"]
        plugin_of(function).check({"k": 2})
    plugin_of(lambda *first, **options: 0).check({"anything": 2})


def test_the_padding_in_an_array_of_records_is_no_part_of_a_version():
    """The rows of a `Run` are such records, so a function that held one got another version in every process."""
    inner = np.dtype([("a", "i1"), ("b", "i4")], align=True)
    kind = np.dtype([("time", "f8"), ("pairs", inner, 2), ("own", "i2")], align=True)

    def version(padding, own):
        rows = np.full(3 * kind.itemsize, padding, np.uint8).view(kind)
        rows["time"], rows["pairs"]["a"], rows["pairs"]["b"], rows["own"] = 1.5, 2, 3, own
        return code_version(lambda problem, rng: rows)

    assert version(0, own=4) == version(255, own=4) != version(0, own=5)

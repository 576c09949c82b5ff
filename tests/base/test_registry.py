"""A name that is taken is refused when it is registered, and nothing else changes."""

import functools
import subprocess
import sys

import pytest

import mobicache as mc
from mobicache.contacts.estimators import estimators
from mobicache.evaluation.metrics import metrics
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from mobicache.plugins.origin import is_built_in


def test_a_clash_as_the_first_call_of_a_program():
    program = """
import mobicache as mc
for register, name in [("strategy", "local"), ("policy", "lru"), ("metric", "fairness")]:
    try:
        getattr(mc, register)(name)(lambda problem, x: None)
    except mc.InputError as error:
        print(name in str(error))
from mobicache.placement.registry import strategies
print(strategies.get("local").__module__)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * 3 + ["mobicache.placement.local_search"], done.stderr


@pytest.mark.parametrize("registry", [strategies, policies, metrics, estimators], ids=lambda each: each.kind)
def test_each_of_our_names_is_refused(registry):
    ours = {name: function for name in registry.names() if is_built_in(function := registry.registered(name))}
    assert ours
    for name in ours:
        with pytest.raises(mc.InputError, match=f"'{name}' is already registered"):
            registry.register(name)(lambda first, second: None)
    assert {name: registry.get(name) for name in ours} == ours


@pytest.mark.parametrize(("registry", "name"), [(strategies, "popular"), (estimators, "count")])
def test_a_wrapper_cannot_take_the_place_of_what_it_wraps(registry, name):
    ours = registry.get(name)
    with pytest.raises(mc.InputError, match="already registered"):
        registry.register(name)(functools.wraps(ours)(lambda *arguments: None))
    assert registry.get(name) is ours

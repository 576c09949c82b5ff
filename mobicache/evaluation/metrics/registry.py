"""Register metrics by name, call them, and check the values that they return."""

import copy
import dis
import inspect
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import to_dense
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.registry import Registry
from mobicache.plugins.versions import callable_name

MetricFunction = Callable[..., Any]
MetricBatchForm = Callable[[ProblemBatch, Integers], Floats]
Function = TypeVar("Function", bound=MetricFunction)

metrics: Registry[MetricFunction] = Registry(
    "metric", "mobicache.evaluation.metrics", "mobicache.metrics", ("problem", "x")
)

_MEANS_OVER = ("requests", "devices")
_TOTALS = {"offloading_ratio", "fill", "net_traffic", "measures", "fairness"}  # a service's values for the whole run
_TOTALS |= {"own_share", "d2d_share", "hit_probability", "mean_delay", "counted_requests"}


@dataclass(frozen=True)
class MetricTraits:
    """The properties that a metric declares with `@metric`, such as its axis label and whether lower is better.

    `needs_placement` is False for a metric that takes `service`. Such a metric can also score caches that change.
    """

    label: str
    lower_is_better: bool | None = None
    batch: MetricBatchForm | None = None
    needs_placement: bool = True
    needs: str | None = None
    over: str = "requests"
    unbiased: bool = False
    simulated_revision: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the optional fields at their defaults, because this state enters the version of a user's metric."""
        optional = ("over", "unbiased", "simulated_revision")
        return {k: value for k, value in vars(self).items() if k not in optional or value != getattr(MetricTraits, k)}


def metric(
    name: str,
    *,
    label: str | None = None,
    lower_is_better: bool | None = None,
    revision: int = 1,
    batch: MetricBatchForm | None = None,
    needs: str | None = None,
    over: str = "requests",
    unbiased: bool = False,
    simulated_revision: int | None = None,
) -> Callable[[Function], Function]:
    """Register `function(problem, x)` or `function(problem, x, *, service)`, which returns a number or [user].

    The function may also take `rng`, a random generator, and options of its own.

    Args:
        label: for axes and tables.
        lower_is_better: which end a table marks as the best; with None, neither.
        revision: raise it when the values change, so that a sweep never mixes two definitions.
        batch: `batch(problems, placements)` gives [realization] or [realization, user] in the model, with the bits
            that the function gives one at a time.
        needs: a config key, such as `requests.rate`, without which a sweep refuses the metric before it starts.
        over: how values for each user become one number. "requests" weighs each user by its share of the requests.
            "devices" takes the plain mean, in which helpers count too.
        unbiased: states that the sampling noise of a simulation does not bias the metric, as holds for a mean over
            users who are chosen without looking at how they were served. Reports then do not mark it.
        simulated_revision: for built-in metrics, replaces `revision` where requests are served one by one.
    """
    if over not in _MEANS_OVER:
        raise unknown_name_error("value of over", over, _MEANS_OVER)
    if not isinstance(name, str):
        raise InputError(f'a metric needs a name, as in @metric("energy"), got {name!r}')

    def register(function: Function) -> Function:
        traits = MetricTraits(label or _label(name), lower_is_better, batch, not _takes_service(function), needs)
        traits = replace(traits, over=over, unbiased=unbiased, simulated_revision=simulated_revision)
        metrics.register(name)(function)
        vars(function).update(metric_traits=traits, revision=revision)
        return function

    return register


def metric_traits(function: MetricFunction) -> MetricTraits:
    """Return the properties that a metric declared with `@metric`, or the defaults for an undecorated function.

    A `functools.partial` or a wrapper of a metric keeps its label and direction, but not its batch form.
    """
    inner = function
    while isinstance(inner, partial) and not hasattr(inner, "metric_traits"):
        inner = inner.func
    stated = getattr(inner, "metric_traits", None) or MetricTraits(_label(callable_name(function)))
    if is_built_in(function) and hasattr(function, "metric_traits"):
        return stated
    wrapped = getattr(function, "__wrapped__", None)
    inherited = inner is not function or getattr(wrapped, "metric_traits", None) is stated
    batch = None if inherited else stated.batch
    return replace(stated, batch=batch, needs_placement=not _takes_service(function))


def may_be_biased_by_noise(function: MetricFunction) -> bool:
    """Return whether a user's metric may read per-user values, which are noisy where requests are served one by one.

    A minimum, a quantile or a spread of noisy values is biased. The metric is not called: the answer is no only if
    it is declared unbiased, or if its own code reads nothing of `service` but totals.
    """
    traits = metric_traits(function)
    if is_built_in(function) or traits.unbiased or traits.needs_placement:
        return False
    function = inspect.unwrap(function)
    if not isinstance(function, FunctionType) or "service" not in function.__code__.co_varnames:
        return True
    return any(
        "service" in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        and following.argval not in _TOTALS
        for step, following in pairwise(dis.get_instructions(function))
    )


def supplied_to_metric(plugin: Plugin) -> list[str]:
    """Return the names of the keywords that mobicache passes to a metric: `service` and `rng`, if it asks for them."""
    return [*["service"] * ("service" in plugin.keywords), *plugin.requested(["rng"])]


def measure(
    function: MetricFunction, problem: Problem, x: AnyPlacement | None, service: Service, /, **keywords: Any
) -> tuple[float, Floats | None]:
    """Call a metric, and return its value together with its [user] values, or None if it gives a single number.

    If the metric gives a value for each user, the first result is their weighted mean.

    `x` may be None for a metric that needs no placement. `keywords` are the metric's options and its `rng`.
    A user's metric gets a sparse `x` as a dense array.
    """
    traits = metric_traits(function)
    weights, takes_service = user_weights(traits, service.weights), not traits.needs_placement
    if x is None and not takes_service:
        raise InputError(
            f"the metric {callable_name(function)} needs a placement; for caches that change, take `service`"
        )
    seen: Any = service
    if not is_built_in(function):
        # Copies, so that whatever it writes cannot reach other metrics, or the strategies it is compared with.
        problem, seen = copy.deepcopy(problem), _CopyingService(service)
        if x is not None:
            x = x.copy() if isinstance(x, np.ndarray) else to_dense(x)
    result = function(problem, x, **({"service": seen} if takes_service else {}), **keywords)
    values = _checked(function, result, weights)
    return (float(values), None) if values.ndim == 0 else (mean_over_requests(values, weights), values)


def user_weights(traits: MetricTraits, demand: Floats) -> Floats:
    """Return the weight of each user in a metric's mean, given each user's share of the requests."""
    return demand if traits.over == "requests" else np.full(demand.shape, 1 / demand.shape[-1])


def mean_over_requests(values: Floats, weights: Floats) -> float:
    """Return the mean of [user] values, weighted by `weights`. A user of weight 0 is ignored and may have the value
    NaN.
    """
    requesting = weights > 0
    counted = values[requesting]
    # Rounding must not carry a probability past 1, or a delay past the deadline.
    return float(min(max((counted * weights[requesting]).sum(), counted.min()), counted.max()))


class _CopyingService:
    """A proxy for a service that returns a copy of each attribute, so that a user's metric cannot modify the
    original.
    """

    def __init__(self, service: Service) -> None:
        self._service = service

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return copy.copy(getattr(self._service, name))


def _takes_service(function: MetricFunction) -> bool:
    return "service" in metrics.plugin(function).keywords


def _label(name: str) -> str:
    """Return an axis label made from a metric's name, with spaces for underscores and a capital first letter."""
    words = name.replace("_", " ").strip()
    return words[:1].upper() + words[1:]


def _checked(function: MetricFunction, result: Any, weights: Floats) -> Floats:
    """Return a metric's result as floats. Raise InputError unless it is one finite number, or one for each user."""
    try:
        values = np.asarray(result)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.shape not in ((), weights.shape):
        got = f"shape {list(values.shape)}" if values.dtype.kind in "biuf" else reprlib.repr(result)
        raise InputError(
            f"the metric {callable_name(function)} must return a number, "
            f"or one for each of {len(weights)} users, got {got}"
        )
    values = np.where(np.ma.getmask(result), np.nan, values) if np.ma.is_masked(result) else values.astype(np.float64)
    invalid = ~np.isfinite(values) & (weights > 0)
    if invalid.any():
        got = f"{values[invalid.argmax()]} for user {invalid.argmax()}" if values.ndim else f"{values}"
        raise InputError(f"the metric {callable_name(function)} must return finite numbers, got {got}")
    return values

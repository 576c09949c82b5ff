"""The config keys under `requests`."""

from dataclasses import dataclass

from mobicache.base.checks import (
    check_flag,
    check_integer,
    check_number,
    check_positive,
    set_frozen_fields,
)
from mobicache.base.errors import InputError

REQUESTS_EACH = 100  # for each user, in the warm-up and again after it, if no trace sets the length of a run
MODEL_SECONDS = 43_200.0  # of the warm-up, and again after it, where a user's model draws the requests


@dataclass(frozen=True)
class RequestOptions:
    """The validated values of the config keys under `requests`, which say how requests are simulated."""

    rate: float | None = None
    duration: float | None = None  # seconds of requests, warm-up included
    warm_up: float | None = None
    drift: float = 0.0
    stretches: int = 20
    store: bool = False
    replay: bool | None = None
    model: str | None = None  # the user's function that draws the requests

    def __post_init__(self) -> None:
        from mobicache.online.workload import MAX_STRETCHES  # a sweep without requests loads no simulator

        set_frozen_fields(
            self,
            rate=None if self.rate is None else check_positive("requests.rate", self.rate),
            duration=None if self.duration is None else check_positive("requests.duration", self.duration),
            warm_up=None if self.warm_up is None else check_number("requests.warm_up", self.warm_up),
            drift=check_number("requests.drift", self.drift),
            stretches=check_integer("requests.stretches", self.stretches, minimum=1, maximum=MAX_STRETCHES),
            store=check_flag("requests.store", self.store),
            replay=None if self.replay is None else check_flag("requests.replay", self.replay),
        )
        for name in ("rate", "drift", "model"):
            if self.replay and getattr(self, name):
                raise InputError(
                    f"requests.{name} is for requests that are drawn, and requests.replay=true serves the log's own; "
                    "leave one out"
                )
        if self.duration is not None and self.warm_up is not None and self.warm_up >= self.duration:
            raise InputError(
                f"requests.warm_up={self.warm_up:g} leaves nothing to score: "
                f"it is part of requests.duration={self.duration:g}"
            )

    def poisson_lengths(self) -> tuple[float, float]:
        """Return the warm-up and the duration, in seconds, of a simulation on Poisson contacts, which have no end."""
        if self.duration is not None:
            return self.duration / 2 if self.warm_up is None else self.warm_up, self.duration
        usual = MODEL_SECONDS if self.model or self.rate is None else REQUESTS_EACH / self.rate
        warm_up = usual if self.warm_up is None else self.warm_up
        return warm_up, check_positive("the duration that requests.rate implies", warm_up + usual)

"""The `plot` section of a config."""

from dataclasses import dataclass

from mobicache.base.checks import flag, positive
from mobicache.base.errors import InputError, unknown_name
from mobicache.base.options import settle

SCENARIO_MEASURES = ("offloading_ratio", "model_ratio", "seconds", "network_contact_rate")
USER_MEASURES = ("contact_rate", "popular_share", "speed")


@dataclass(frozen=True)
class PlotSpec:
    """What the figure shows. Swept keys other than `x` and `lines` each get a panel for every value."""

    x: str | None = None  # the first swept key with numbers, by default
    y: str = "offloading_ratio"
    lines: str | None = None  # a swept key to tell apart by line style
    relative_to: str | None = None  # a strategy whose ratio counts as 1
    with_model: bool = False  # the model's ratio beside the replayed one
    bin_width: float | None = None  # of x, for per-user measures
    log_x: bool = False
    log_y: bool = False

    def __post_init__(self) -> None:
        if self.y not in SCENARIO_MEASURES + USER_MEASURES:
            raise unknown_name("plot.y", self.y, SCENARIO_MEASURES + USER_MEASURES)
        if self.per_user and (self.x not in USER_MEASURES or self.x == self.y):
            raise InputError(
                f"plot.y={self.y} needs plot.x to be another of {', '.join(USER_MEASURES)}, got {self.x!r}"
            )
        if self.relative_to is not None and self.y != "offloading_ratio":
            raise InputError(f"plot.relative_to needs plot.y=offloading_ratio, got {self.y!r}")
        for name in ("with_model", "log_x", "log_y"):
            flag(f"plot.{name}", getattr(self, name))
        if self.bin_width is not None:
            settle(self, bin_width=positive("plot.bin_width", self.bin_width))

    @property
    def per_user(self) -> bool:
        return self.y in USER_MEASURES

    def check_names(self, keys: list[str]) -> None:
        """Refuse a mistyped key before the sweep runs. One that is valid but not swept is passed over."""
        for name, value in (("plot.x", None if self.per_user else self.x), ("plot.lines", self.lines)):
            if value is not None and value not in keys:
                raise unknown_name(name, value, set(keys))

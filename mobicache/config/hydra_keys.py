"""Hydra's own settings: those that we honour, and what stands for the others."""

from typing import Any

from mobicache.base.errors import InputError

SWEEPER_PARAMS = "hydra.sweeper.params"

_ONE_FOLDER = "a sweep has one folder: set out="
_LOGGING = "from Python, configure the logger named mobicache"
EQUIVALENTS = {  # the first that fits counts
    "hydra.run": _ONE_FOLDER,
    "hydra.sweep": _ONE_FOLDER,
    "hydra.output_subdir": "the config is saved as config.yaml in the folder that out= sets",
    "hydra.launcher": "set runner=ray or runner=serial, runner.workers= and runner.address=",
    "hydra.sweeper.max_batch_size": "set runner.batch_size=",
    "hydra.sweeper": f"sweep with -m, grid or {SWEEPER_PARAMS}, and in pairs with together=",
    "hydra.mode": "keys with several values are always swept; leave it out",
    "hydra.job.name": "set title= and out=",
    "hydra.job.chdir": "the working folder never changes; set out= for the results",
    "hydra.job.env_set": "set the variables in your shell",
    "hydra.job.env_copy": "set the variables in your shell",
    "hydra.job": "a sweep is one job: set out=, and part= for a share of it",
    "hydra.searchpath": "give --config-dir",
    "hydra.callbacks": "call mobicache.run from a program of your own",
    "hydra.verbose": _LOGGING,
    "hydra.job_logging": _LOGGING,
    "hydra.hydra_logging": _LOGGING,
    "hydra": "out= sets the folder, and runner= the launcher",
}


def is_hydra_key(key: str) -> bool:
    return key.replace("/", ".").partition(".")[0] == "hydra"


def swept_key(key: str, value: Any) -> str | None:
    """Our key behind one of Hydra's; None for one that asks for what happens anyway. Others are refused."""
    if key.startswith(f"{SWEEPER_PARAMS}."):
        return key.removeprefix(f"{SWEEPER_PARAMS}.")
    if (key == "hydra.mode" and str(value).upper() == "MULTIRUN") or (key in ("hydra", SWEEPER_PARAMS) and not value):
        return None
    raise unsupported_hydra_key_error(key)


def unsupported_hydra_key_error(key: str) -> InputError:
    dotted = key.replace("/", ".") + "."
    advice = next(text for known, text in EQUIVALENTS.items() if dotted.startswith(f"{known}."))
    return InputError(f"{key} plays no part here; {advice}")

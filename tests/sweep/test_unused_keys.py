"""Every config key changes the run, is refused, or is named in a warning."""

from copy import deepcopy
from dataclasses import replace

import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.config.compose import compose_sweeps
from mobicache.config.files import bundled_folder, group_files, model_keys, read_config
from mobicache.config.keys import flatten, key_path, set_value
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides
from mobicache.sweep.driver import run_sweep
from mobicache.sweep.runners.session import RunnerSession
from tests.sweeps import EXAMPLES

SMALL = "runner=serial realizations=1 capacity=2 strategies=[greedy] per_user=true"
MADE_UP = "users=4 files=8"
TRACE = f"files=8 deadline=600 contacts=trace contacts.path={EXAMPLES / 'contacts.csv'}"
TABLE = f"users=4 library.path={EXAMPLES / 'library.csv'}"
LOG = f"users=4 library.path={EXAMPLES / 'requests.csv'}"
SERVED = f"{MADE_UP} requests.rate=0.01"
REPLAY = f"{LOG} requests.replay=true"
WAYPOINT = f"{MADE_UP} contacts=waypoint contacts.horizon=2000"
SLAW = (
    f"{MADE_UP} contacts=slaw contacts.horizon=9000 contacts.side=200 contacts.waypoints=100 contacts.cluster_range=15"
)

SCENARIO = (
    "users=5 files=5 zipf=1 plateau=3 max_segments=2 tastes=0.5 capacity=3 capacity_spread=0.9 deadline=300 "
    "per_contact=0 seed=1 demand=[1,2,3,4] helpers=1 helper_capacity=5 objective=hit_probability willingness=0.5 "
    "library.deadlines=[20,720] contact_duration=30 segments_per_second=0.1 upload_period=100 request_rate=0.01"
)
REQUESTS = "rate=0.02 replay=true duration=5000 warm_up=2000 drift=0.01 stretches=3 store=true"
LIBRARY = (
    "path=other.csv columns=file=1,count=1 member=a.csv segment_size=1MB shrinkage=5 holdout=0.3 split=latest "
    "match=true activity=false time_unit=ms"
)
SCORING = "estimator=calibrated rule=ongoing segments_per_second=1"
READING = (
    "path=other.csv dataset=unknown format=one users=1-3 train=0-20000 test=100000-120000 days=all history=1 "
    "origin=3600 time_unit=ms duration_unit=ms slot=300 radio_range=5 max_gap=5 presence=true "
    "coordinates=degrees stay=5 places=true max_contacts=300 member=a.csv day_first=true"
)
WALKING = f"speed=2 side=150 radio_range=40 horizon=3000 {SCORING}"
CLUSTERS = (
    "warm_up=100 hurst=0.6 waypoints=50 cluster_range=5 cluster_share=0.9 waypoint_share=0.9 distance_exponent=1 "
    "min_pause=10 max_pause=100 pause_exponent=2"
)


def under(section, words):
    return " ".join(f"{section}.{word}" for word in words.split())


# A run, and the changes that are made to it one at a time.
WALKS = {
    "made up": (MADE_UP, f"{SCENARIO} {under('contacts', 'shape=2 scale=0.01 mean_rate=0.1')}"),
    "equal files": (f"{MADE_UP} zipf=0 max_segments=1", "plateau=3 per_contact=2"),
    "served": (SERVED, under("requests", REQUESTS)),
    "priced": (f"{MADE_UP} objective=cost", "prices.d2d=0.5 prices.base_station=3"),
    "limited": (
        f"{MADE_UP} requests.rate=0.05 upload_period=500",
        "upload_budget=1 shared_link=true one_at_a_time=true",
    ),
    "roadside": (
        f"{WAYPOINT} requests.rate=0.05 helper_positions=grid helper_count=1 strategies=[lru]",
        "helper_positions=busiest helper_count=2 helper_fill=miss",
    ),
    "table": (TABLE, f"files=5000 zipf=1 library.day_first=true {under('library', LIBRARY)}"),
    "log": (LOG, f"tastes=0.5 demand=[1,2,3,4] {under('library', LIBRARY)}"),
    "replay": (
        REPLAY,
        f"demand=[1,2,3,4] library.activity=false {under('requests', REQUESTS.replace('replay=true', ''))}",
    ),
    "trace": (TRACE, under("contacts", f"{READING} {SCORING}")),
    "waypoint": (WAYPOINT, under("contacts", f"{WALKING} min_speed=1 same_mean=true")),
    "slaw": (SLAW, under("contacts", CLUSTERS)),
}
WITHOUT_EFFECT = [
    ("time_limit=5", "time_limit"),
    ("min_realizations=7", "min_realizations"),
    ("max_realizations=700", "max_realizations"),
    ("precision_metric=model_ratio", "precision_metric"),
    ("precision=0.1 realizations=300 max_realizations=400", "realizations"),
    ("runner=serial runner.workers=2", "runner.workers"),
    ("runner=serial runner.address=auto", "runner.address"),
    ("runner=serial resources.greedy.memory=4GB", "resources.greedy.memory"),
    ("vars.size=3", "vars.size"),
    ("plot.bin_width=2", "plot.bin_width"),
    ("plot.x=capacity", "plot.x"),
    ("plot.lines=capacity", "plot.lines"),
    ("capacity=1,2 plot.rows=capacity", "plot.rows"),
    ("plot.labels.gredy=Ours", "plot.labels.gredy"),
    ("plot.colours.gredy=red", "plot.colours.gredy"),
    ("plot.kind=bars plot.markers.greedy=s", "plot.markers.greedy"),
    ("plot.kind=cdf plot.over=results plot.band=bars", "plot.band"),
    ("plot.math=true", "plot.math"),
    ("plot.y=seconds plot.with_model=true", "plot.with_model"),
    ("capacity=1,2 zipf=0.5,1 plot.kind=heatmap plot.log_x=true", "plot.log_x"),
    ("capacity=1,2 zipf=0.5,1 plot.kind=heatmap plot.legend=below", "plot.legend"),
    ("plot.kind=bars plot.xlim=[0,1]", "plot.xlim"),
    ("per_user=true plot.x=contact_rate plot.y=popular_share plot.best=lowest", "plot.best"),
    ("prices.d2d=0.5", "prices.d2d"),
    ("objective=cost prices.backhaul=0.5", "prices.backhaul"),
    ("requests.rate=0.01 helper_fill=miss", "helper_fill"),
    ("library.deadlines=[20,720] deadline=60", "deadline"),
    ("contacts=waypoint segments_per_second=1 per_contact=2", "per_contact"),
    ("files=1 zipf=2", "zipf"),
    ("capacity=2,2.0", "capacity"),
    ("capacity=0 capacity_spread=0.5", "capacity_spread"),
    ("contacts=waypoint contacts.rule=duration contacts.segments_per_second=1 per_contact=2", "per_contact"),
    ("contacts=waypoint contacts.min_speed=3 contacts.same_mean=true", "contacts.same_mean"),
    ("contacts=slaw contacts.max_pause=30 contacts.pause_exponent=2", "contacts.pause_exponent"),
    (f"{TRACE} contacts.origin=3600,7200", "contacts.origin"),
    (f"{LOG} library.holdout=0 library.split=random", "library.split"),
]
# These apply to every run. Those about how a file is parsed apply even where the file reads the same.
OF_THE_RUN = (
    "defaults together strategies bound metrics per_user placements precision out part timeout on_failure dry_run only "
    "per_file title paper_figure contacts.model runner.kind runner.batch_size"
)
ALWAYS_APPLY = {
    *OF_THE_RUN.split(),
    *("scenario.function", "requests.model"),  # tests/scenario/test_own_scenario.py has their effects
    *under("plot", "kind y over relative_to log_y style size xlabel ylabel ylim strategies").split(),
    *under("contacts", "columns day_start repeated_up encoding decimal bad_rows max_megabytes").split(),
    *under("library", "day_start encoding decimal bad_rows max_megabytes").split(),
}


def planned(line):
    (composed,) = compose_sweeps(parse_overrides(line.split(), multirun=True))
    return build_plan(composed)


def planned_with(composed, changes):
    """Change a composed config in place of composing another, which takes far longer."""
    point, written = deepcopy(composed.points[0]), deepcopy(composed.written)
    for override in parse_overrides(changes.split(), multirun=False):
        for tree in (point, written):
            set_value(tree, key_path(override.key), override.values[0])
    return build_plan(replace(composed, points=[point], written=written))


def unused_in(plan):
    return [text for text in plan.request.warnings if "no effect" in text or "not used" in text]


def results_of(plan):
    """Return what a run measured in each of its tables, without the columns that only repeat its keys."""
    with RunnerSession(plan.runner) as session:
        assert not run_sweep(plan.request, session, "", lambda *_: None).failed
    labels = ["scenario", "seconds", *plan.request.scenarios[0].parameters()]
    tables = {path.parent for path in plan.request.out.glob("*/*.parquet")}
    return {t.name: pd.read_parquet(t).drop(columns=labels, errors="ignore").to_csv(index=False) for t in tables}


def test_every_key_is_covered_here():
    keys = set(flatten(read_config(bundled_folder() / "config.yaml")))
    keys |= {f"contacts.{key}" for model in group_files("contacts") for key in model_keys(model)}
    keys |= {f"runner.{key}" for file in group_files("runner").values() for key in read_config(file)}
    walked = {change.partition("=")[0] for _, changes in WALKS.values() for change in changes.split()}
    assert keys - walked - {key for _, key in WITHOUT_EFFECT} - ALWAYS_APPLY == set()


@pytest.mark.parametrize("name", WALKS)
def test_a_key_changes_the_rows_or_is_refused_or_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, changes = WALKS[name]
    (composed,) = compose_sweeps(parse_overrides(f"{SMALL} {run}".split(), multirun=False))
    base = planned_with(composed, "out=base")
    before, wrong = results_of(base), []
    for number, change in enumerate(changes.split()):
        try:
            plan = planned_with(composed, f"{change} out=change{number}")
        except InputError:
            continue
        word = change.partition("=")[0].rpartition(".")[2]
        is_named = any(word in text for text in set(unused_in(plan)) - set(unused_in(base)))
        if is_named != (results_of(plan) == before):
            wrong.append(f"{change} {'is named, but has an effect' if is_named else 'is silently dropped'}")
    assert not wrong


@pytest.mark.parametrize(("line", "key"), WITHOUT_EFFECT)
def test_a_key_without_effect_is_named(line, key):
    (warning,) = unused_in(planned(line))
    assert warning.startswith(f"{key} has no effect")


@pytest.mark.parametrize(
    "line",
    [
        "",
        "time_limit=5 strategies=[exact] users=3 files=4 capacity=1",
        "precision=0.1 realizations=300 min_realizations=50",
        "experiment=users precision=0.01 users=3",
        "zipf=0,1 plateau=3 plot.x=zipf plot.labels.greedy=Ours plot.labels.zipf=Skew",
        "vars.size=3 capacity=${vars.size}",
        "strategies=[refined] options.refined.restarts=1,2 plot.x=options.refined.restarts",
        f"{TRACE} contacts.days=all contacts.origin=3600",
        *(f"experiment={name}" for name, file in group_files("experiment").items() if "trace" not in file.read_text()),
    ],
)
def test_a_run_whose_keys_all_apply_gets_no_warning(line):
    assert not unused_in(planned(line))

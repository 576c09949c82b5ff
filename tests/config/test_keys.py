"""A key means the same on the command line, in a file and in `mc.run`."""

import shlex

import numpy as np
import pytest
import yaml
from omegaconf import OmegaConf

import mobicache as mc
from mobicache.config import run as python_run
from mobicache.config import run as sweeping
from tests.config.sweeps import request, values
from tests.sweeps import EXAMPLES, SMALL, rows

TRACE = {"model": "trace", "path": EXAMPLES / "contacts.csv"}
ON_TRACE = f"contacts=trace contacts.path={TRACE['path']}"


@pytest.fixture
def python_request(monkeypatch):
    """What `mc.run` would compute."""

    def ask(*overrides, **settings):
        asked = []
        monkeypatch.setattr(sweeping, "print_dry_run", asked.append)
        mc.run(*overrides, dry_run=True, **settings)
        return asked[0]

    return ask


def meaning(asked):
    shared = {key: value for key, value in asked.config.items() if key not in ("dry_run", "title", "out", "contacts")}
    return [s.identity for s in asked.scenarios], [m.setting for m in asked.methods], shared


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        (
            "strategies=[refined] +options.refined.restarts=0,5",
            {"strategies": ["refined"], "grid": {"options.refined.restarts": (0, 5)}},
        ),
        (
            "strategies=[refined] options.refined.restarts=5",
            {"strategies": ["refined"], "options": {"refined": {"restarts": 5}}},
        ),
        ("metrics=fairness,mean_delay placements=true", {"metrics": ["fairness", "mean_delay"], "placements": True}),
        ("part=2/8 timeout=1.5", {"part": "2/8", "timeout": 1.5}),
        ("users=3 capacity=[4,4,16] tastes=0.5", {"users": 3, "capacity": np.array([4, 4, 16]), "tastes": 0.5}),
        ("users=2 capacity=[1,2],[3,4]", {"users": 2, "grid": {"capacity": np.array([[1, 2], [3, 4]])}}),
        (f"library.path={EXAMPLES}/library.csv", {"library": {"path": EXAMPLES / "library.csv"}}),
        ("requests.rate=0.001 requests.drift=1e-6", {"requests": {"rate": 0.001, "drift": 1e-6}}),
        (f"{ON_TRACE} contacts.days=[0,1] contacts.history=1", {"contacts": TRACE | {"days": (0, 1), "history": 1}}),
        (f"{ON_TRACE} contacts.days=range(2)", {"contacts": TRACE | {"days": range(2)}}),
        (f"{ON_TRACE} 'contacts.days=0-1, 09:00-13:00'", {"contacts": TRACE | {"days": "0-1, 09:00-13:00"}}),
        (f"{ON_TRACE} contacts.bad_rows=skip", {"contacts": TRACE | {"bad_rows": "skip"}}),
        (
            "plot.style=ieee 'plot.labels.mine.py:soft=Ours, [1]' plot.strategies=[greedy] plot.ylim=[0,null]",
            {
                "plot": {
                    "style": "ieee",
                    "labels": {"mine.py:soft": "Ours, [1]"},
                    "strategies": ["greedy"],
                    "ylim": (0, None),
                }
            },
        ),
    ],
)
def test_the_three_ways_agree(python_request, tmp_path, line, settings):
    expected = meaning(request(line))
    assert meaning(python_request(**settings)) == expected
    assert meaning(python_request(*shlex.split(line))) == expected
    plain = python_run.plain_value("", settings)
    assert meaning(python_request(**OmegaConf.create(plain))) == expected
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(plain))
    assert meaning(request(f"experiment={tmp_path}/mine.yaml")) == expected


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("[0,1,2]", [[0, 1, 2]]),
        ("0,1,2", ["0,1,2"]),
        ("days 0-4, 7-11, 08:00-18:00", ["days 0-4, 7-11, 08:00-18:00"]),
        ("[0,1],[0,1,2]", [[0, 1], [0, 1, 2]]),
        ("'0-1','0-2'", ["0-1", "0-2"]),
    ],
)
def test_a_list_of_days_is_one_value(text, days):
    assert values(f"contacts=trace {shlex.quote(f'contacts.days={text}')}", "contacts.days") == days


def soft(problem, rng, temperature=1.0):
    return np.zeros((problem.users, problem.files), int)


def cached(problem, x):
    return x.sum()


def test_a_function_names_itself_in_the_plot_keys(python_request):
    plot = {"y": cached, "strategies": [soft, "greedy"], "relative_to": soft, "labels": {soft: "Ours"}}
    found = python_request(strategies=["greedy", soft], metrics=[cached], plot=plot).config["plot"]
    assert [found[key] for key in plot] == ["cached", ["soft", "greedy"], "soft", {"soft": "Ours"}]


@pytest.mark.parametrize("settings", [{"zipf": {1, 2}}, {"users": object()}, {"contacts": {"shape": soft}}])
def test_a_value_that_no_config_can_hold_is_refused_by_its_key(settings):
    with pytest.raises(mc.InputError, match=f"^{next(iter(settings))}.* cannot be "):
        mc.run(**settings)


@pytest.mark.parametrize(
    ("line", "metrics"),
    [
        ("per_user=true", []),
        ("metrics=[offloading_ratio]", []),
        ("per_user=true metrics=[offloading_ratio]", ["user_ratio"]),
        ("per_user=true plot.kind=cdf metrics=fairness", ["fairness", "user_ratio"]),
        ("per_user=true plot.x=contact_rate metrics=[user_ratio]", ["user_ratio"]),
        ("experiment=popular_share", []),
    ],
)
def test_each_users_ratio_is_stored_when_it_is_asked_for(line, metrics):
    assert [metric.name for metric in request(line).metrics] == metrics


def test_an_experiments_options_go_with_the_strategies_that_are_left_out(python_request):
    asked = request("experiment=drift strategies=[greedy,periodic]")
    assert [method.setting for method in asked.methods] == ["greedy", "periodic(half_life=10000)"]
    assert asked.axes == ["requests.drift"]
    assert [method.setting for method in python_request("experiment=drift", strategies=[soft]).methods] == ["soft"]
    with pytest.raises(mc.InputError, match="periodic is set, but"):
        request("experiment=drift strategies=[greedy] options.periodic.period=5")


def test_a_default_gives_way_at_the_points_that_have_a_library():
    assert values("library.path=null,a.csv", "zipf") == [0.6, None]
    assert values("vars.file=null,a.csv library.path=${vars.file} capacity=${files}", "capacity") == [100, None]


def test_even_and_uneven_caches_share_a_sweep(cli):
    cli(f"{SMALL} -m users=3 capacity=[1,1,4],2 realizations=2 out=both")
    cli(f"{SMALL} users=3 realizations=2 out=even")
    even = rows("both").query("capacity == '2'")
    assert even["offloading_ratio"].tolist() == rows("even")["offloading_ratio"].tolist()
    assert "already stored" in cli("run experiment=both/config.yaml").out

"""What people who know Hydra type."""

import re
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import mobicache as mc
from mobicache.config import grammar
from mobicache.config.files import group_files
from mobicache.config.run import with_pinned
from tests.config.sweeps import composed, request, values
from tests.sweeps import SMALL, rows


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("range(0.1,1.0,0.3)", [0.1, 0.4, 0.7]),
        ("range(0.1,0.5,0.1)", [0.1, 0.2, 0.3, 0.4]),
        ("range(1,0,-0.3)", [1.0, 0.7, 0.4, 0.1]),
        ("range(start=1e-5,stop=4e-5,step=1e-5)", [1e-5, 2e-5, 3e-5]),
        ("sort(range(0.1,1.0,0.3),reverse=true)", [0.7, 0.4, 0.1]),
        ("range(3)", [0, 1, 2]),
        ("range(0.1,0.3,0.1),0.9", [0.1, 0.2, 0.9]),
        ("[0,range(2,4)]", [[0, 2, 3]]),
        ("shuffle(range(9))", list(range(9))),
    ],
)
def test_a_range_has_the_numbers_that_were_meant(text, expected):
    assert repr(values(f"zipf={text}", "zipf")) == repr(expected)


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(1, 30), st.integers(1, 6))
def test_a_range_counts_in_decimals_and_leaves_out_its_end(first, stride, count, places):
    start, step = Decimal(first).scaleb(-places), Decimal(stride).scaleb(-places)
    found = grammar.parse_values(f"range({start:f},{start + count * step:f},{step:f})")
    assert found == [float(start + index * step) for index in range(count)]


def test_a_value_stored_with_binary_noise_is_not_computed_again(cli):
    noisy = np.arange(0.1, 0.35, 0.1)
    assert noisy[-1] != 0.3
    mc.run("runner=serial", users=4, files=10, capacity=2, realizations=1, out="out", grid={"zipf": noisy})
    assert "already stored" in cli(f"{SMALL} realizations=1 out=out -m zipf=0.2,0.3").out
    assert sorted(set(rows("out")["zipf"])) == noisy.tolist()
    assert request("out=out zipf=0.3000001").scenarios[0].parameters()["zipf"] == 0.3000001


@pytest.mark.usefixtures("cli")
def test_the_sweepers_params_are_the_grid():
    Path("mine.yaml").write_text(
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      zipf: range(0.2,1,0.4)\n      +capacity: 2,4\n"
        "      files: 7\n"
    )
    assert values("experiment=mine.yaml", "zipf", "capacity", "files") == [
        (zipf, capacity, 7) for zipf in (0.2, 0.6) for capacity in (2, 4)
    ]
    assert values("experiment=mine.yaml zipf=1", "zipf", "capacity") == [(1, 2), (1, 4)]
    assert values("hydra.sweeper.params.users=3,4", "users") == [3, 4]


@pytest.mark.parametrize(
    ("text", "key", "ours"),
    [
        ("hydra: {run: {dir: x}}", "hydra.run.dir", "out="),
        ("hydra: {sweep: {subdir: x}}", "hydra.sweep.subdir", "out="),
        ("hydra: {launcher: {n_jobs: 4}}", "hydra.launcher.n_jobs", "runner.workers="),
        ("hydra: {job: {chdir: true}}", "hydra.job.chdir", "out="),
        ("defaults: [override hydra/launcher: joblib]", "hydra/launcher", "runner="),
        ("defaults: [override /hydra/sweeper: optuna]", "hydra/sweeper", "together="),
    ],
)
def test_hydras_other_keys_are_refused_by_name_with_ours(cli, text, key, ours):
    Path("mine.yaml").write_text(text)
    message = cli("run experiment=mine.yaml", code=2).err
    assert key in message
    assert ours in message


def test_the_clock_names_a_folder_that_the_saved_config_finds_again(cli):
    cli(f"{SMALL} realizations=1 'out=runs/${{now:%Y}}/${{now:%H-%M-%S.%f}}'")
    [folder] = Path("runs").glob("*/*")
    assert abs(int(folder.parent.name) - datetime.now().year) <= 1
    assert "already stored" in cli(f"run experiment={folder}/config.yaml").out


def test_the_line_to_resume_with_holds_what_the_clock_said():
    sweep = composed(word := "out=runs/${now:%H-%M-%S.%f}")
    assert with_pinned([word, "zipf=1"], sweep) == ["zipf=1", f"out={sweep.points[0]['out']}"]


def test_the_environment_gives_numbers(monkeypatch):
    monkeypatch.delenv("EXPONENT", raising=False)
    assert values("zipf=${oc.env:EXPONENT,0.8}", "zipf") == [0.8]
    with pytest.raises(mc.InputError, match="EXPONENT is not set"):
        composed("zipf=${oc.env:EXPONENT}")
    monkeypatch.setenv("EXPONENT", "1.10")
    assert values("zipf=${oc.env:EXPONENT,0.8} title=${oc.env:EXPONENT}", "zipf", "title") == [(1.1, "1.10")]


def test_a_callers_resolvers_are_left_alone():
    OmegaConf.register_new_resolver("now", lambda pattern: "theirs", replace=True)
    try:
        assert re.fullmatch(r"\d{4}", values("title=${now:%Y}", "title")[0])
        assert OmegaConf.create({"a": "${now:%Y}"}).a == "theirs"
    finally:
        OmegaConf.clear_resolver("now")


def test_glob_leaves_out_what_cannot_run(caplog):
    assert values("contacts=glob(*)", "contacts.model") == ["gamma", "slaw", "waypoint"]
    names = {method.name for method in request("strategies=glob(*,exclude=r*) users=3 files=4 capacity=1").methods}
    assert {"greedy", "dp", "popular"} <= names
    assert not {"random", "hindsight", "lru"} & names
    assert "hindsight is left out: it needs" in caplog.text
    assert [metric.name for metric in request("metrics=glob([fair*,net*])").metrics] == ["fairness"]
    assert "net_traffic is left out: it needs requests.rate" in caplog.text


def test_several_experiments_get_a_folder_each(cli):
    printed = cli("run -m experiment=glob(user*) out=all -p out").out
    assert printed.split() == ["all/user_speed", "---", "all/users"]


def test_a_config_name_is_a_file_of_ones_own_or_an_experiment(cli):
    Path("own").mkdir()
    Path("own/study.yaml").write_text("defaults: [contacts: waypoint, _self_]\nusers: 7\n")
    config = yaml.safe_load(cli("run --config-path own --config-name study files=9 --cfg job").out)
    assert (config["users"], config["files"], config["contacts"]["model"]) == (7, 9, "waypoint")
    assert cli("run -cn capacity --cfg job").out == cli("run experiment=capacity --cfg job").out
    assert "'capacity'" in cli("run -cn capacty", code=2).err


def test_info_and_package_print_and_run_nothing(cli):
    assert str(group_files("contacts")["slaw"]) in cli("run --info defaults experiment=slaw").out
    assert "users: 80" in cli("run --info experiment=slaw").out
    assert yaml.safe_load(cli("run --cfg job --package runner runner.workers=3").out)["workers"] == 3
    assert "'contacts.shape'" in cli("run --package contacts.shap", code=2).err
    assert list(Path().iterdir()) == []


def test_keys_move_together():
    assert values("users=4,8 zipf=0.5,1 capacity=2,3 together=[users,capacity]", "users", "capacity", "zipf") == [
        (4, 2, 0.5),
        (4, 2, 1),
        (8, 3, 0.5),
        (8, 3, 1),
    ]
    assert values("users=4,8 capacity=2,3 together=[users,capacity] capacity=5", "capacity") == [5, 5]


def test_vars_are_swept_and_the_keys_that_follow_them_are_the_axes():
    asked = request("vars.n=4,8 users=${vars.n} capacity=${vars.n} plot.x=vars.n")
    assert [(s.parameters()["users"], s.parameters()["capacity"]) for s in asked.scenarios] == [(4, 4), (8, 8)]
    assert asked.axes == ["users", "capacity"]
    assert asked.config["plot"]["x"] == "users"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("users=4,8 capacity=1,2,3 together=[users,capacity]", "users has 2, capacity has 3"),
        ("users=4,8 together=[users,zipf]", "swept key in together 'zipf'"),
        ("users,capacity=1", r"together=\[users,capacity\]"),
        ("vars.n=1,2", "changes nothing"),
        ("users=4,8 realizations=${users}", "the same for a whole sweep"),
        ("zipf=range(0,1,0)", "a step other than 0"),
        ("zipf=interval(0,1)", "use range"),
        ("zipf=glob(*)", "no list of names"),
        ("strategies=glob(zz*)", "matches nothing"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(line, cause):
    with pytest.raises(mc.InputError, match=cause):
        request(line)


@pytest.mark.parametrize(("text", "cause"), [("[range(20000)]", "10,000"), ("[glob(g*)]", "stands alone")])
def test_what_a_list_cannot_hold_is_named(text, cause):
    with pytest.raises(mc.InputError, match=cause):
        composed(f"demand={text}")


def test_a_list_that_cannot_be_swept_needs_no_brackets():
    line = "users=4,6 capacity=2,3 together=users,capacity plot.ylim=0,1 plot.strategies=popular,greedy"
    assert values(line, "users", "capacity", "plot.ylim", "plot.strategies") == [
        (users, users // 2, [0, 1], ["popular", "greedy"]) for users in (4, 6)
    ]


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("form", ["grid: {%s}", "hydra: {sweeper: {params: {%s}}}"])
@pytest.mark.parametrize(("text", "expected"), [("0.1,0.2", [0.1, 0.2]), ("range(2)", [0, 1]), ("0.5", [0.5])])
def test_the_environment_can_hold_a_sweep(monkeypatch, form, text, expected):
    Path("mine.yaml").write_text(form % "zipf: '${oc.env:SKEW}'")
    assert values("experiment=mine.yaml zipf=2", "zipf") == [2]
    monkeypatch.setenv("SKEW", text)
    assert values("experiment=mine.yaml", "zipf") == expected


def test_the_clock_is_a_seed_at_any_time_of_day():
    assert values("seed=${now:0%Y}", "seed") == [datetime.now().year]


@pytest.mark.usefixtures("cli")
def test_a_run_keeps_its_style_file_and_names_a_strategy_that_it_will_not_draw(caplog):
    Path("my.mplstyle").write_text("font.size: 7")
    config = request("plot.style=my.mplstyle plot.strategies=[gredy,random]").config
    assert config["plot"]["style"] == [str(Path("my.mplstyle").absolute())]
    assert "did you mean 'greedy'" in caplog.text

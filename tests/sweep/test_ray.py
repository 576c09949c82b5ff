"""Sweeps on one embedded Ray, which the tests share."""

from pathlib import Path

import pytest

from mobicache.sweep.runners.ray_start import embedded_ray
from tests.sweeps import EXAMPLES, assert_same_rows, rows

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def ray_session():
    with embedded_ray(workers=2):
        yield


def test_any_workers_and_batch_size_give_the_bits_of_serial(cli):
    sweep = "run -m users=3,9 per_user=true realizations=300"
    cli(sweep, "runner=serial", "out=serial")
    for number, runner in enumerate(
        ["", "runner.workers=1", "runner.batch_size=7", "runner=serial runner.batch_size=1"]
    ):
        cli(f"{sweep} {runner} out={number}")
        assert_same_rows(str(number), "serial")
        assert_same_rows(str(number), "serial", "users")
        assert Path(f"{number}/figure.csv").read_bytes() == Path("serial/figure.csv").read_bytes()


@pytest.mark.parametrize(
    "sweep",
    [
        f"contacts=trace contacts.path={EXAMPLES}/contacts.csv contacts.estimator={EXAMPLES}/my_ideas.py:second_half",
        f"contacts=matrix contacts.path={EXAMPLES}/rates.csv strategies=[greedy,{EXAMPLES}/my_ideas.py:take_turns]",
        f"contacts={EXAMPLES}/my_ideas.py:communities contacts.groups=2",
        "contacts=waypoint users=5 contacts.horizon=1000",
        "users=4 files=8 capacity=2 strategies=[refined,local,continuous,exact,dp,blind] bound=true",
        "precision=0.004 users=5",
    ],
)
def test_every_kind_of_sweep_gives_the_bits_of_serial(cli, sweep):
    budget = "" if "precision" in sweep else "realizations=5"
    cli(f"run {sweep} {budget} runner=serial out=serial")
    cli(f"run {sweep} {budget} out=ray")
    assert_same_rows("ray", "serial")


def test_a_users_neighbouring_module_travels_too(cli):
    Path("aid.py").write_text("import numpy as np\ndef empty(p):\n    return np.zeros((p.users, p.files), int)\n")
    Path("own.py").write_text("import aid\ndef nothing(problem, rng):\n    return aid.empty(problem)\n")
    cli("run strategies=own:nothing realizations=3 out=out")
    assert rows("out")["offloading_ratio"].tolist() == [0, 0, 0]

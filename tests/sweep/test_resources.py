"""`resources.NAME.KEY`: what a strategy needs of a node, on a real Ray that is told it has one GPU."""

from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc
from mobicache.sweep.resources import Resources, resources_by_name
from mobicache.sweep.runners import ray_runner
from mobicache.sweep.runners.ray_start import embedded_ray
from tests.sweeps import SMALL, assert_same_rows, snapshot

ON_RAY = SMALL.replace("runner=serial", "")
OWN = """
import time
import mobicache as mc

def recorder(name, seconds=0):
    def strategy(problem, rng):
        import ray
        started = time.time()
        time.sleep(seconds)
        if ray.is_initialized() and ray.get_runtime_context().worker.mode == ray.WORKER_MODE:
            given = ray.get_runtime_context().get_assigned_resources()
            with open({log!r}, "a") as log:
                amounts = [given.get(key, 0) for key in ("CPU", "GPU", "memory")]
                log.write(",".join(map(str, [name, *amounts, started, time.time()])) + "\\n")
        return mc.place(problem, "popular")
    return strategy

plain, wide, on_gpu, large = recorder("plain"), recorder("wide"), recorder("on_gpu"), recorder("large", 0.3)
"""


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4e9), ("4g", 4e9), ("1.5 GiB", 1.5 * 2**30), ("512Mi", 2**29), (2e9, 2e9), ("1TB", 1e12)]
)
def test_memory_is_read_with_its_unit(text, size):
    assert resources_by_name({"resources": {"a": {"memory": text}}}) == {"a": Resources(memory=size)}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("resources.greedy.memory=4", "with its unit"),
        ("resources.greedy.memory=lots", "with its unit"),
        ("resources.greedy.cpus=0", "at least 1"),
        ("resources.greedy.gpus=1.5", "whole number"),
        ("resources.greedy.gpu=1", "resources.greedy.gpus"),
        ("resources.gredy.cpus=2", "the strategies are greedy"),
        ("resources.memory=4GB", "needs a strategy and a key"),
        ("-m resources.greedy.cpus=1,2", "cannot be swept"),
    ],
)
def test_a_bad_request_is_refused(cli, words, cause):
    assert cause in cli(f"{SMALL} {words}", code=2).err


def test_serial_warns_and_no_row_is_outdated(cli):
    cli(f"{SMALL} realizations=3 out=out")
    before = snapshot("out/results")
    printed = cli(f"{SMALL} realizations=3 out=out resources.greedy.gpus=1 resources.random.memory=1TB")
    assert "resources.greedy.gpus has no effect" in printed.err
    assert snapshot("out/results") == before


def test_the_embedded_ray_refuses_what_this_machine_lacks(cli):
    printed = cli(f"{ON_RAY} runner.workers=1 resources.random.memory=90TB", code=2)
    assert "resources.random asks for 1 CPU and 90000 GB of memory, but Ray on this machine has only" in printed.err


class TestOnARunningRay:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def ray_session(cls):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("RAY_OVERRIDE_RESOURCES", '{"GPU": 1, "memory": 3000000000}')
            with embedded_ray(workers=2, with_gpus=True):
                yield

    def test_each_strategy_gets_what_it_asks_for_and_the_rows_stay_the_same(self, cli, tmp_path):
        Path("own.py").write_text(OWN.format(log=str(tmp_path / "log")))
        sweep = "strategies=[greedy,own:plain,own:wide,own:on_gpu,own:large] realizations=2 timeout=60"
        cli(f"{ON_RAY} {sweep} out=ray resources.wide.cpus=2 resources.own:on_gpu.gpus=1 resources.large.memory=2GB")
        log = pd.read_csv("log", names=["name", "CPU", "GPU", "memory", "start", "end"])
        given = set(log[["name", "CPU", "GPU", "memory"]].itertuples(index=False, name=None))
        assert given == {("plain", 1, 0, 0), ("wide", 2, 0, 0), ("on_gpu", 1, 1, 0), ("large", 1, 0, 2e9)}
        large = log[log["name"] == "large"].sort_values("start")
        assert large["end"].iloc[0] <= large["start"].iloc[1]  # two do not fit in 3 GB
        cli(f"{SMALL} {sweep.replace('timeout=60', '')} out=serial")
        assert_same_rows("ray", "serial")

    def test_a_request_that_no_node_meets_is_named_and_holds_back_no_other(self, cli, monkeypatch):
        monkeypatch.setattr(ray_runner, "_NODE_WAIT_SECONDS", 0.1)
        printed = cli(f"{ON_RAY} strategies=[random,greedy] realizations=50 resources.random.gpus=2 out=out", code=1)
        assert "resources.random asks for 1 CPU and 2 GPUs, but no node has that" in printed.err
        assert "No node that fits has joined" in printed.err
        assert mc.load("out")["strategy"].tolist() == ["greedy"] * 50

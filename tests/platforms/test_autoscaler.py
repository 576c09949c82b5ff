"""Ray's own autoscaler, with its provider of fake nodes, which are Ray processes on one host of the test's own.

ray.cluster_utils.AutoscalingCluster is not used, because it ends every Ray on the machine by name.
"""

import json
import os
import re
from pathlib import Path

import pytest

import mobicache as mc
from tests.sweep.hosts import finish, linked_hosts
from tests.sweeps import COMMAND, assert_same_rows, wait_until

pytestmark = pytest.mark.slow

HEAD_ID = "f" * 51 + "00000"  # the provider expects this one
MOST_SMALL_NODES = 3
# Ray's provider, with nodes that have no agents. On a busy machine the agents start too slowly for their raylet.
PROVIDER = """
import sys
from ray._private.node import Node
from ray.scripts.scripts import start
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider
from mobicache.sweep.runners.ray_start import without_cloud_probes

class LeanProvider(FakeMultiNodeProvider):
    def create_node_with_resources_and_labels(self, *arguments, **keywords):
        with self.lock, without_cloud_probes():
            super().create_node_with_resources_and_labels(*arguments, **keywords)

if __name__ == "__main__":  # a head without agents, but with its autoscaler
    start_monitor = Node.start_monitor
    with without_cloud_probes():
        Node.start_monitor = start_monitor
        start(["--block", *sys.argv[1:]])
"""
OWN = """
import os, time
from pathlib import Path
import mobicache as mc

def recorder(name):
    def strategy(problem, rng):
        log = Path({log!r})
        if not (log / "hurry").exists():
            import ray
            (log / f"{{name}} {{ray.get_runtime_context().get_node_id()}} {{len(ray.get_gpu_ids())}}").touch()
            time.sleep(0.5)
        return mc.place(problem, "popular")
    return strategy

plain, on_gpu = recorder("plain"), recorder("on_gpu")
"""


def node_type(most, **resources):
    return {"resources": resources | {"object_store_memory": 100_000_000}, "node_config": {}, "max_workers": most}


@pytest.fixture
def head(tmp_path):
    (host,) = linked_hosts(tmp_path, 1)
    types = {"ray.head.default": node_type(0, CPU=0), "small": node_type(MOST_SMALL_NODES, CPU=1)}
    config = {
        "cluster_name": "test",
        "max_workers": MOST_SMALL_NODES + 1,
        "provider": {
            "type": "external",  # the type fake_multinode needs a file of defaults, which Ray's wheel lacks
            "module": "lean_provider.LeanProvider",
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
            "launch_multiple": True,
            "head_node_id": HEAD_ID,
            "gcs_address": f"{host.address}:6379",
        },
        "available_node_types": types | {"large": node_type(1, CPU=2, GPU=1)},
        "head_node_type": "ray.head.default",
        "upscaling_speed": 10,
        "idle_timeout_minutes": 5,
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    }
    commands = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    (tmp_path / "cluster.json").write_text(json.dumps(config | {f"{name}_commands": [] for name in commands}))
    (tmp_path / "lean_provider.py").write_text(PROVIDER)
    host.run("mount", "--bind", tmp_path, "/mnt")  # a short path, for Ray's sockets
    host.environment |= {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), host.environment.get("PYTHONPATH")])),
        "RAY_TMPDIR": "/mnt",
        "RAY_worker_niceness": "0",  # or they starve on a busy machine
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": "1",
        "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
        "RAY_NODE_TYPE_NAME": "ray.head.default",
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    }
    for name in [name for name in host.environment if name.startswith("RAY_health_check")]:
        del host.environment[name]  # no node dies here, and a busy one must not be taken for dead
    try:
        flags = ["--head", "--port=6379", "--include-dashboard=false", f"--autoscaling-config={tmp_path}/cluster.json"]
        host.start_ray(*flags, cores=0, module="lean_provider")
        yield host
    finally:
        host.power_off()


def test_a_cluster_grows_from_no_workers_to_its_limit(head, tmp_path, cli):
    log = tmp_path / "log"
    log.mkdir()
    Path("own.py").write_text(OWN.format(log=str(log)))
    sweep = ["run", "users=4", "files=10", "capacity=2", "strategies=[own:plain,own:on_gpu]", "realizations=2000"]
    needs = ["resources.on_gpu.gpus=1", f"runner.address={head.address}:6379"]
    driver = head.start(*COMMAND, *sweep, *needs, "out=grown", cwd=tmp_path)

    def autoscaler_log():
        return "".join(path.read_text() for path in tmp_path.glob("ray/session_2*/logs/monitor.log"))

    def workers():
        return [path.name.split() for path in log.iterdir()]

    def waiting_batches():
        status = head.run("ray", "status", f"--address={head.address}:6379")
        counts = re.findall(r"\{'CPU': 1(?:\.0)?\}: (\d+)\+ pending", status)
        return max(map(int, counts), default=0)

    def has_grown():
        """All nodes work, and the autoscaler sees more demand than two batches for each of the 5 cores."""
        assert driver.poll() is None, finish(driver)
        return len({node for _, node, _ in workers()}) == MOST_SMALL_NODES + 1 and waiting_batches() > 2 * 5

    try:
        wait_until(has_grown, "the cluster to grow", seconds=300)
    except AssertionError as error:
        error.add_note(f"{workers()}\n{autoscaler_log()[-3000:]}")
        raise
    assert {(name, gpus) for name, _, gpus in workers()} == {("plain", "0"), ("on_gpu", "1")}
    (log / "hurry").touch()
    output = finish(driver)
    assert "The cluster has no cores; waiting for a node to join." in output
    assert "resources.on_gpu asks for 1 CPU and 1 GPU, but no node has that" in output

    cli("", *sweep, "runner=serial", "out=serial")
    assert len(mc.load("grown")) == 4000
    assert_same_rows("grown", "serial")

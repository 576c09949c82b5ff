"""Real Ray nodes on hosts of the tests' own."""

import os
import shutil
import signal
import sys

import pytest

import mobicache as mc
from tests.sweep.hosts import finish, linked_hosts, write_witness
from tests.sweeps import COMMAND, EXAMPLES, ROOT, assert_same_rows, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    head, worker = linked_hosts(tmp_path_factory.mktemp("cluster"))
    try:
        head.start_ray("--head", "--port=6379", whole=True)
        yield head, worker
    finally:
        head.power_off()
        worker.power_off()


def test_a_node_joins_works_and_dies_without_changing_a_bit(cluster, tmp_path, cli):
    head, worker = cluster
    project, log = tmp_path / "project", tmp_path / "log"
    project.mkdir()
    write_witness(project, log)
    shutil.copy(EXAMPLES / "contacts.csv", project)
    worker.run("mount", "-t", "tmpfs", "none", project)  # no shared disk: the worker sees no trace and no code
    sweep = ["run", "contacts=trace", f"contacts.path={project}/contacts.csv", "realizations=600"]
    sweep.append(f"strategies=[{project}/witness.py:greedy,random]")

    driver = head.start(*COMMAND, *sweep, f"runner.address={head.address}:6379", "out=on_ray", cwd=project)
    wait_until(lambda: (log / head.home.name).exists() or driver.poll() is not None, "the head to work")
    worker.start_ray(f"--address={head.address}:6379")
    wait_until(lambda: (log / worker.home.name).exists() or driver.poll() is not None, "the worker to work")
    assert driver.poll() is None, finish(driver)
    worker.power_off()
    (log / "hurry").touch()
    finish(driver)

    cli("", *sweep, "runner=serial", "out=serial")
    assert len(mc.load(project / "on_ray")) == 1200
    assert_same_rows(project / "on_ray", "serial")


@pytest.mark.parametrize(
    ("port", "environment", "cause"),
    [(6379, {"RAY_AUTH_TOKEN": "wrong"}, "token"), (6380, {}, "no Ray cluster answers")],
)
def test_a_wrong_token_or_address_names_the_cause(cluster, tmp_path, port, environment, cause):
    head, _ = cluster
    environment = environment | {"RAY_ADDRESS": f"{head.address}:{port}"}
    output = head.run(*COMMAND, "run", cwd=tmp_path, environment=environment, code=2)
    assert cause in output.splitlines()[-1]
    assert "Traceback" not in output


def test_another_version_on_the_nodes_is_refused(cluster, tmp_path):
    head, _ = cluster
    for folder in ("mobicache", "conf"):
        shutil.copytree(ROOT / folder, tmp_path / "other" / folder)
    (tmp_path / "other/mobicache/addition.py").write_text("NEW = True\n")
    run = [*COMMAND, "run", f"runner.address={head.address}:6379"]
    output = head.run(*run, cwd=tmp_path, environment={"PYTHONPATH": str(tmp_path / "other")}, code=2)
    assert "has mobicache source" in output
    assert not (tmp_path / "runs/sweep/results").exists()


def test_ray_jobs_ships_the_package_and_the_users_files(cluster, tmp_path, cli, monkeypatch):
    head, _ = cluster
    sweep = ["experiment=my_study.yaml", "realizations=3", "strategies=[popular,my_ideas:take_turns]"]
    dashboard = {"RAY_API_SERVER_ADDRESS": "http://127.0.0.1:8265"}
    head.run(ROOT / "jobs/submit.sh", *sweep, f"out={tmp_path}/the job", cwd=EXAMPLES, environment=dashboard)
    monkeypatch.chdir(EXAMPLES)
    cli("run runner=serial", *sweep, f"out={tmp_path}/serial")
    assert_same_rows(tmp_path / "the job", tmp_path / "serial")


def test_the_death_of_the_head_ends_the_run(cluster, tmp_path):
    """Last, since it leaves no cluster."""
    head, _ = cluster
    write_witness(tmp_path, tmp_path / "log")
    impatient = (
        "import mobicache.sweep.runners.ray_cluster as head; head._SILENCE_SECONDS = 4; import mobicache.__main__"
    )
    sweep = ["run", "strategies=witness:greedy", "out=out", f"runner.address={head.address}:6379"]
    driver = head.start(sys.executable, "-c", f"{impatient} as m; exit(m.main())", *sweep, cwd=tmp_path)
    wait_until(lambda: any(tmp_path.glob("out/results/*.parquet")) or driver.poll() is not None, "a shard")
    os.kill(head.id_of("gcs_server"), signal.SIGKILL)
    output = finish(driver, code=1)
    assert "To resume: mobicache run" in output
    assert "Traceback" not in output

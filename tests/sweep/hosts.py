"""Test hosts: each has its own network, mounts and processes, and no route to anywhere but its peers."""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.sweeps import cannot_run_here, wait_until

_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
_KEEP = "echo; read -r never"  # so a host ends with the process that made it


class Host:
    def __init__(self, address, home):
        if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
            cannot_run_here("isolating a host needs unshare, nsenter and ip")
        if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
            cannot_run_here("isolating a host needs the right to make namespaces, which usually means root")
        self.address = address
        self._keeper = subprocess.Popen([*_UNSHARE, "bash", "-c", _KEEP], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._keeper.stdout.readline()
        self.pid = int(Path(f"/proc/{self._keeper.pid}/task/{self._keeper.pid}/children").read_text())
        self._started = []
        home.mkdir()
        self.home = home
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
            "HOME": str(home),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),  # the compiled kernels
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        self.run("ip", "link", "set", "lo", "up")

    def entering(self):
        return ["nsenter", "--target", str(self.pid), "--net", "--uts", "--pid", "--mount"]

    def start(self, *command, cwd="/", environment=None, output=subprocess.PIPE):
        words = [*self.entering(), "env", "--chdir", str(cwd), *map(str, command)]
        env = self.environment | (environment or {})
        self._started.append(subprocess.Popen(words, env=env, stdout=output, stderr=subprocess.STDOUT, text=True))
        return self._started[-1]

    def run(self, *command, code=0, **options):
        return finish(self.start(*command, **options), code)

    def processes(self):
        """Names by id, of all that live on it but the one that keeps it open."""
        found, own = {}, Path(f"/proc/{self.pid}/ns/pid").readlink()
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                command = (folder / "cmdline").read_bytes()  # empty for a zombie
                if (folder / "ns/pid").readlink() == own and command and int(folder.name) != self.pid:
                    found[int(folder.name)] = (folder / "comm").read_text().strip()
        return found

    def id_of(self, name):
        (found,) = (number for number, its_name in self.processes().items() if its_name == name)
        return found

    def plug_in(self, *cables):
        """The address sits on a bridge, so that it outlasts the cable when the peer dies."""
        self.run("ip", "link", "add", "card", "up", "type", "bridge")
        self.run("ip", "address", "add", f"{self.address}/24", "dev", "card")
        for cable in cables:
            self.run("ip", "link", "set", cable, "master", "card", "up")

    def start_ray(self, *flags, cores=1, whole=False, module="mobicache.sweep.runners.ray_node"):
        """A `whole` node has Ray's dashboard and agents too. Any other node is started by `module`."""
        log = self.home / "ray.log"
        with log.open("w") as output:
            common = [f"--num-cpus={cores}", f"--node-ip-address={self.address}", "--object-store-memory=100000000"]
            start = ["ray", "start", "--block"] if whole else [sys.executable, "-m", module]
            ray = self.start(*start, *common, *flags, output=output)
        wait_until(lambda: "Ray runtime started" in log.read_text() or ray.poll() is not None, "Ray to start")
        assert ray.poll() is None, log.read_text()

    def power_off(self):
        """Every process of the host dies at once, without a word to its peer."""
        self._keeper.kill()
        for process in (self._keeper, *self._started):
            process.wait()


def finish(process, code=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == code, output
    return output


def linked_hosts(folder, count=2):
    """Hosts n1, n2 and so on, each on a cable to the first, set up as the nodes of a cluster that calls nobody."""
    hosts = [Host(f"10.77.0.{number}", folder / f"n{number}") for number in range(1, count + 1)]
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{h.address} {h.home.name}\n" for h in hosts))
    for host in hosts[1:]:
        cable = ["ip", "link", "add", host.home.name, "type", "veth", "peer", "name", "cable", "netns", str(host.pid)]
        subprocess.run(["nsenter", "--target", str(hosts[0].pid), "--net", *cable], check=True)
        host.plug_in("cable")
    hosts[0].plug_in(*(host.home.name for host in hosts[1:]))
    token = secrets.token_hex(16)
    for host in hosts:
        host.run("sh", "-c", 'hostname "$0" && mount --bind "$1" /etc/hosts', host.home.name, folder / "hosts")
        (host.home / "ray_bootstrap_config.yaml").write_text("{}")  # with it, a head probes no cloud addresses
        host.environment |= {
            "RAY_AUTH_TOKEN": token,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_timeout_ms": "2000",
            "RAY_health_check_failure_threshold": "4",
            "PYTHONUNBUFFERED": "1",
        }
    return hosts


def write_witness(folder, log):
    """A strategy that signs in with its host's name, and dawdles until the test has seen what it waits for."""
    log.mkdir()
    (folder / "witness.py").write_text(f"""
import socket, time
from pathlib import Path
import mobicache as mc

def greedy(problem, rng):
    log = Path({str(log)!r})
    (log / socket.gethostname()).touch()
    if not (log / "hurry").exists():
        time.sleep(0.3)
    return mc.place(problem, "greedy")
""")

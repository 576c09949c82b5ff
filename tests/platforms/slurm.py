"""A real Slurm of two nodes, on hosts of the tests' own."""

import os
import shutil
import time

from tests.sweep.hosts import linked_hosts
from tests.sweeps import cannot_run_here, wait_until

_SETTINGS = """
ClusterName=test
SlurmctldHost=n1
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
FirstJobId=418
NodeName=n[1-2] CPUs=2 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, folder):
        path = f"{os.environ['PATH']}:/usr/sbin"
        if not all(shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
            cannot_run_here("Slurm is not installed: the Debian packages are slurmctld, slurmd, slurm-client and munge")
        self.folder, self.nodes = folder, linked_hosts(folder)
        (folder / "slurm.conf").write_text(_SETTINGS.format(folder=folder))
        for node in self.nodes:
            del node.environment["RAY_AUTH_TOKEN"]
            node.environment["SLURM_CONF"] = str(folder / "slurm.conf")
            node.environment["PATH"] += ":/usr/sbin"

    def boot(self):
        key, first = self.folder / "munge.key", self.nodes[0]
        key.write_bytes(os.urandom(1024))
        key.chmod(0o400)
        files = [f"--{name}-file={self.folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        self._daemon(first, "munged", "--foreground", "--force", f"--socket={self.folder}/munge.socket", *files)
        wait_until((self.folder / "munge.socket").exists, "munge")
        self._daemon(first, "slurmctld", "-D", "-c")
        wait_until(lambda: " UP" in self._ping(), "slurmctld")
        for node in self.nodes:
            self._daemon(node, "slurmd", "-D")
        self.wait_until_idle()

    def wait_until_idle(self):
        wait_until(lambda: self.run("sinfo", "--noheader", "--format=%T %D").split() == ["idle", "2"], "idle nodes")

    def run(self, *command, **options):
        return self.nodes[0].run(*command, **options)

    def submit(self, *words, before=(), **options):
        return self.run(*before, "sbatch", "--parsable", "--output=log", *words, **options).strip()

    def states(self, job):
        """One for each task of an array."""
        return set(self.run("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}").split())

    def has_ended(self, job):
        return not self.states(job) & {"PENDING", "RUNNING", "COMPLETING", "CONFIGURING", "REQUEUED"}

    def release(self, job):
        """Slurm would hold a requeued job for two minutes."""
        wait_until(lambda: self.states(job) == {"PENDING"} or self.has_ended(job), "the requeue")
        time.sleep(2)  # slurmd refuses a job that starts in the second in which its last attempt was revoked
        self.run("scontrol", "update", f"jobid={job}", "starttime=now")

    def power_off(self):
        for node in self.nodes:
            node.power_off()

    def _ping(self):
        return self.nodes[0].start("scontrol", "ping").communicate()[0]

    def _daemon(self, node, *command):
        with (node.home / f"{command[0]}.log").open("w") as output:
            node.start(*command, output=output)

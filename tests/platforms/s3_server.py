"""A real S3 server, SeaweedFS, on the loopback interface and with dummy credentials."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from pyarrow import fs

from tests.sweeps import cannot_run_here, wait_until

KEY, SECRET, BUCKET = "dummy-key-id", "dummy-secret-value", "bucket"


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


class S3Server:
    def __init__(self, folder):
        program = os.environ.get("MOBICACHE_WEED") or shutil.which("weed")
        if not program:
            cannot_run_here("SeaweedFS is missing: put `weed` on PATH, or name it in MOBICACHE_WEED")
        user = {"name": "user", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.folder, self.port, self._ports = folder, ports["s3.port"], ports.values()
        self.command = [
            *(program, "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
            *("-s3", "-s3.config=s3.json", "-s3.port.iceberg=0", "-s3.localSocket=s3.sock"),
            *("-filer.localSocket=filer.sock", "-master.volumeSizeLimitMB=64", "-volume.max=40"),
            *(
                "-master.peers=none",
                "-master.electionTimeout=300ms",
            ),
            "-master.heartbeatInterval=50ms",
            *(f"-{name}={port}" for name, port in ports.items()),
        ]
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def client(self):
        """Return a connection that shares no code with mobicache."""
        return fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region="us-east-1",
            scheme="http",
            endpoint_override=f"127.0.0.1:{self.port}",
            allow_bucket_creation=True,
            request_timeout=30,  # a busy server may be silent for longer than the default of 3 s
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        )

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)
        wait_until(self._stores_a_file, "the S3 server", seconds=90)

    def kill(self):
        self.process.kill()
        self.process.wait()
        for port in self._ports:  # no option moves these sockets into the server's folder
            for path in Path("/tmp").glob(f"seaweedfs-*-grpc-{port}.sock"):
                path.unlink()

    def _stores_a_file(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port)).close()
            client = self.client()
            if client.get_file_info(BUCKET).type == fs.FileType.NotFound:
                client.create_dir(BUCKET)
            with client.open_output_stream(f"{BUCKET}/ready-{self.process.pid}") as file:
                file.write(bytes(100_000))
            return True
        return False


@contextmanager
def running_server(folder):
    """Run a server for the length of the block, with its AWS variables in place of the user's."""
    server = S3Server(folder)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        try:
            server.start()
            yield server
        finally:
            server.kill()

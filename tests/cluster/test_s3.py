"""Parts, plans and checkpoints through a real S3 server: SeaweedFS, on loopback."""

import os
import pickle
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

import distsep
from distsep.models.fleet_parts import fleet_in_parts
from tests.cluster.helpers import assert_same
from tests.cluster.paused import AGENTS, RUN, paused_run, unbroken

pytestmark = [
    pytest.mark.ray,
    pytest.mark.skipif(not shutil.which("weed"), reason="SeaweedFS's `weed` is not on the PATH"),
]
s3fs = pytest.importorskip("s3fs", reason="distsep's extra `s3` is not installed")

_PORTS = [
    f"{name}.port{kind}" for name in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
]


class Server:
    def __init__(self, folder):
        with ExitStack() as stack:
            sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in _PORTS]
            self._ports = {
                name: s.getsockname()[1] for name, s in zip(_PORTS, sockets, strict=True)
            }
        self._folder = folder
        url = f"http://127.0.0.1:{self._ports['s3.port']}"
        self.environment = {
            "AWS_ENDPOINT_URL": url,
            "FSSPEC_S3_ENDPOINT_URL": url,
            "AWS_ACCESS_KEY_ID": "tests",
            "AWS_SECRET_ACCESS_KEY": "tests-only",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
        }

    def start(self):
        command = ["weed", "server", "-s3", f"-dir={self._folder}", "-master.telemetry=false"]
        command += ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3.port.iceberg=0", "-volume.max=50"]
        command += ["-master.volumeSizeLimitMB=64", "-master.raftHashicorp"]
        command += [f"-{name}={port}" for name, port in self._ports.items()]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder)
        self.files = s3fs.S3FileSystem(endpoint_url=self.environment["AWS_ENDPOINT_URL"])
        end = time.monotonic() + 120
        while True:
            try:
                self.files.makedirs("runs", exist_ok=True)
                return self.files.pipe("runs/ready", b"ready" * 1000)
            except Exception:
                if time.monotonic() > end or self._process.poll() is not None:
                    pytest.fail((self._folder / "log").read_text()[-3000:])
                time.sleep(0.5)

    def stop(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture
def server(tmp_path_factory, monkeypatch):
    running = Server(tmp_path_factory.mktemp("s3"))
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in running.environment.items():
        monkeypatch.setenv(name, value)
    try:
        running.start()
        yield running
    finally:
        running.stop()


FROM_THE_STORE = """
import fsspec, pickle
parts = [f"s3://runs/parts/{k}" for k in range(4)]
def make(url):
    with fsspec.open(url) as file:
        return pickle.load(file)
"""


def test_a_run_lives_in_a_bucket_and_outlasts_its_server(server, tmp_path):
    (fleet,) = fleet_in_parts(AGENTS).groups
    for k in range(4):
        server.files.pipe(f"runs/parts/{k}", pickle.dumps(fleet.call(k)))
    options = {"ray": "local", "shards": 2, "checkpoint": "s3://runs/saved"}
    with paused_run(tmp_path, dict(os.environ), "s3://runs/out", FROM_THE_STORE, **options) as run:
        run.until(2)
        server.stop()
        run.release()
        run.until(3)
        server.start()
        assert run.to_the_end() == 0, run.log()
    assert run.log().count("cannot write a checkpoint") == 1, run.log()
    whole = unbroken(2)
    assert_same(distsep.load("s3://runs/out"), whole)
    server.files.invalidate_cache()
    # By its files, since this server goes on listing a folder for a while after it is emptied.
    names = sorted({path.split("/")[2] for path in server.files.find("runs/out")})
    assert names == ["plan", "report.html", "result.npz", "summary.json"]
    seen, again = [], {"checkpoint": "s3://runs/saved", "resume": True}
    assert_same(distsep.solve(fleet_in_parts(AGENTS), progress=seen.append, **RUN, **again), whole)
    assert seen[0].passes > 3

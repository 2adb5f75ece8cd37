"""Runs SeaweedFS as an S3 server: on loopback, with authentication on and with its reports switched off."""

import json
import secrets
import subprocess
import time
from contextlib import contextmanager
from typing import NamedTuple

from pyarrow import fs

from tests.support.ports import free_ports

_KEY = "tester"
_START_SECONDS = 90


class Bucket(NamedTuple):
    port: int
    secret: str

    def uri(self, path):
        """An address that holds the secret. It names a region, so that the client asks no other host for one."""
        options = f"scheme=http&endpoint_override=127.0.0.1:{self.port}&region=us-east-1"
        return f"s3://{_KEY}:{self.secret}@graphs/{path}?{options}"

    def system(self, **options):
        place = {"endpoint_override": f"127.0.0.1:{self.port}", "scheme": "http", "region": "us-east-1"}
        return fs.S3FileSystem(access_key=_KEY, secret_key=self.secret, **place, **options)


@contextmanager
def serving_bucket(home):
    """The empty bucket `graphs`, on a server that keeps its files in `home`."""
    names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    bucket = Bucket(ports["s3.port"], secrets.token_hex(12))
    user = {"name": _KEY, "credentials": [{"accessKey": _KEY, "secretKey": bucket.secret}], "actions": ["Admin"]}
    (home / "users.json").write_text(json.dumps({"identities": [user]}))
    flags = ports | {"dir": home, "ip": "127.0.0.1", "ip.bind": "127.0.0.1", "master.telemetry": "false"}
    flags |= {"s3": "true", "s3.config": home / "users.json", "s3.port.iceberg": 0}
    flags |= {"master.volumeSizeLimitMB": 64, "volume.max": 32}
    command = ["weed", "server", *(f"-{name}={value}" for name, value in flags.items())]
    with open(home / "log", "wb") as log, subprocess.Popen(command, cwd=home, stdout=log, stderr=log) as server:
        try:
            _create(bucket, server, home / "log")
            yield bucket
        finally:
            server.kill()


def _create(bucket, server, log):
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return bucket.system(allow_bucket_creation=True).create_dir("graphs")
        except OSError:
            time.sleep(0.5)
    raise RuntimeError(f"SeaweedFS did not start:\n{log.read_text()[-2000:]}")

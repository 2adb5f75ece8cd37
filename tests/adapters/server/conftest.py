import shutil
import subprocess
from contextlib import ExitStack

import pytest

from gramsim.adapters.server import snapshot_manager
from tests.support.fronting import PEOPLE
from tests.support.serving import driver_for, serving


@pytest.fixture(autouse=True)
def quick_server(monkeypatch):
    monkeypatch.delenv("GRAMSIM_AUTH", raising=False)
    monkeypatch.setattr(snapshot_manager, "_TICK_SECONDS", 0.05)
    monkeypatch.setattr("gramsim.adapters.server.service._WRONG_LOGIN_SECONDS", 0)


@pytest.fixture(autouse=True)
def no_faults(caplog):
    """The server logs an exception that it did not expect, and goes on."""
    yield
    records = [record for record in caplog.get_records("call") if record.name == "gramsim.server"]
    assert [record.getMessage() for record in records if record.levelname == "ERROR"] == []


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """The options for TLS with a self-signed certificate."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    cert, key = (str(tmp_path_factory.mktemp("tls") / name) for name in ("cert.pem", "key.pem"))
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    return {"tls_cert": cert, "tls_key": key}


@pytest.fixture
def people(db):
    db.run(PEOPLE)
    return db


@pytest.fixture
def front(people, build):
    """Pulls the database, and gives a server in front of it that refreshes as often as it can, and a driver."""
    with ExitStack() as stack:

        def start(source=None, pull=None, scheme="bolt", **options):
            with build(source, **(pull or {})) as snapshot:
                server = stack.enter_context(serving(snapshot.path, upstream=True, **{"refresh_share": 1, **options}))
            return server, stack.enter_context(driver_for(server, people.auth, scheme, initial_retry_delay=0.05))

        yield start

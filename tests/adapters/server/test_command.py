import re
import signal
import socket
import subprocess
import sys

import pytest

from gramsim.adapters.server.bolt import messages as m
from tests.support.serving import RawBolt


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--host", "0.0.0.0"], "set GRAMSIM_AUTH"),
        (["--upstream"], "pulled from Neo4j"),
        (["--max-lag", "1"], "only with --upstream"),
        (["--upstream", "--max-lag", "-1"], "0 or more"),
        (["--bolt", "70000"], "takes a port"),
        (["--bolt", "7001", "--http", "7001"], "a port each"),
        (["--timeout", "0"], "above 0"),
        (["--memory", "plenty"], "as in 2G"),
        (["--tls-key", "key.pem"], "go together"),
        (["--tls-cert", "no.pem", "--tls-key", "no.pem"], "No such file"),
        (["--allow-origin", "*"], "one origin"),
    ],
)
def test_flags_that_do_not_fit(cli, social, monkeypatch, flags, words):
    monkeypatch.setattr("gramsim.adapters.server.server.Server.__enter__", lambda server: pytest.fail("it started"))
    status, _, err = cli("serve", social, *flags)
    assert status == 2 and words in err


def test_a_port_that_is_taken(cli, social):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = cli("serve", social, "--bolt", taken.getsockname()[1])
    assert status == 1 and "cannot listen on 127.0.0.1" in err


def test_sigterm_lets_a_result_be_read_and_the_log_has_no_values(social, monkeypatch):
    monkeypatch.setenv("GRAMSIM_AUTH", "ada/private-password")
    program = [sys.executable, "-c", "from gramsim.adapters.cli.main import main; main()"]
    with subprocess.Popen([*program, "serve", social, "--bolt", "0"], stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"neo4j://(\S+)", log := process.stderr.readline())[1]
            with RawBolt(address, auth=("ada", "private-password")) as raw:
                raw.ask((m.RUN, "RETURN toInteger([$x])", {"x": "private"}, {}), (m.RESET,))
                raw.ask((m.RUN, "UNWIND range(1, 3000) AS i RETURN i", {}, {}))
                process.send_signal(signal.SIGTERM)
                assert "stopping" in process.stderr.readline()
                assert len(raw.ask((m.PULL, {"n": -1}))) == 3001
            assert process.wait(60) == 0
            assert "private" not in log + process.stderr.read()
        finally:
            process.kill()

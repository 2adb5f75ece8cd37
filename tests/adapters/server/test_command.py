import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from gramsim.adapters.cli.app import app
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
        (["--workers", "0"], "from 1 to"),
        (["--shadow"], "only with --upstream"),
        (["--upstream", "--relay", "("], "regular expression"),
        (["--upstream", "--fallback", "db:port"], "the address at which"),
        (["-o", "other.gram"], "URI is served"),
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


def test_every_flag_has_a_variable(cli, social, monkeypatch):
    flags = [max(each.opts, key=len) for each in typer.main.get_command(app).commands["serve"].params[1:]]
    page = (Path(__file__).parents[3] / "docs" / "running.md").read_text()
    assert [flag for flag in flags if flag not in page] == []
    given = {"BOLT": "1", "MAX_LAG": "2.5", "SHADOW": "true", "USERS": "a,b", "RELAY": "MATCH .* LIMIT", "HTTP": "2"}
    for name, value in given.items():
        monkeypatch.setenv(f"GRAMSIM_{name}", value)
    seen = []
    monkeypatch.setattr("gramsim.adapters.server.server.Server", lambda store, options: seen.append(options) or 1 / 0)
    cli("serve", social, "--http", "3")
    (options,) = seen
    assert (options.bolt, options.http, options.max_lag, options.shadow) == (1, 3, 2.5, True)
    assert (options.users, options.relay) == (["a", "b"], ["MATCH .* LIMIT"])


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

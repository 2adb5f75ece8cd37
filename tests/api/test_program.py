"""What only a process of its own can show: imports, pipes, signals, and a terminal."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from tests.support.command_fixtures import without_progress

PROGRAM = [sys.executable, "-c", "from gramsim.adapters.cli.main import main; main()"]
ENDLESS_ROWS = "MATCH (a), (b), (c), (d), (e), (f), (g) RETURN a.id, b.id, c.id, d.id, e.id, f.id, g.id"


def heed_ctrl_c():
    """A test run that a shell put in the background would hand down an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *PROGRAM[1:], *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_loads_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "pyarrow", "numba", "rich", "pydantic", "lark", "rdflib", "neo4j"}


def test_match_loads_only_what_it_needs(social):
    modules = imported_by("match", social, "(p:Person {name: 'Ada'})-[:LIKES]->(m)")
    assert "numba" in modules
    assert not modules & {
        "pandas.core",
        "pydantic",
        "rich",
        "rdflib",
        "pyoxigraph",
        "neo4j",
        "pyspark",
        "gramsim.loaders.load",
    }


@pytest.mark.parametrize(("stop", "status", "message"), [(None, 0, ""), (signal.SIGTERM, 143, "interrupted\n")])
def test_a_closed_pipe_or_a_signal_ends_a_query_quietly(social, stop, status, message):
    command = [*PROGRAM, "query", social, ENDLESS_ROWS, "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert len(json.loads(process.stdout.readline())) == 7
        if stop:
            process.send_signal(stop)
            process.stdout.read()
        process.stdout.close()
        assert without_progress(process.stderr.read()) == message
    assert process.returncode == status


def test_an_interrupt_inside_a_callback_is_not_lost():
    script = """
import ctypes, signal, time
import gramsim.adapters.stores
from gramsim.adapters.cli.main import main

def verify(store):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
    time.sleep(60)

gramsim.adapters.stores.verify = verify
main()
"""
    done = subprocess.run([sys.executable, "-c", script, "verify", "any.gram"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (143, "interrupted\n")


def test_the_shell_completes_survives_ctrl_c_and_keeps_history(social, tmp_path):
    terminal, its_end = pty.openpty()
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path), "TERM": "dumb"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), its_end)
    process = subprocess.Popen([*PROGRAM, "shell", social], env=environment, preexec_fn=heed_ctrl_c, **streams)
    os.close(its_end)

    def answer_to(keys, last=b"gramsim> "):
        os.write(terminal, keys)
        shown = b""
        while last not in shown:
            shown += os.read(terminal, 4096)
        return shown

    try:
        answer_to(b"")
        assert b"gloria" in answer_to(b"(p:Moder\t)\n")
        answer_to(b":limit 0\n")
        answer_to(f"{ENDLESS_ROWS}\n".encode(), last=b"---")
        process.send_signal(signal.SIGINT)
        assert b"interrupted" in answer_to(b"")
        os.write(terminal, b":quit\n")
        assert process.wait() == 0
    finally:
        process.kill()
        os.close(terminal)
    assert (tmp_path / "gramsim" / "history").read_text().splitlines()[0] == "(p:Moderator)"

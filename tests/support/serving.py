"""A gramsim server for a test, and a Bolt client that sends exactly the messages that it is told to."""

import socket
import time
from contextlib import contextmanager
from pathlib import Path

import neo4j

from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import unpack
from gramsim.adapters.server.limits import Limits
from gramsim.adapters.server.server import Options, Server

# Neither database can finish this: it counts 10^15 rows one by one.
ENDLESS = (
    "UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b UNWIND range(1, 100000) AS c "
    "WITH a + b + c AS sum WHERE sum < 0 RETURN count(sum)"
)


@contextmanager
def serving(store, limits=None, **options):
    """A server in this process, on free loopback ports."""
    limits = Limits(**{"shutdown_seconds": 1, **(limits or {})})
    with Server(Path(store), Options(**{"bolt": 0, **options}, limits=limits)) as server:
        yield server


def driver_for(server, auth=None, scheme="bolt", **config):
    uri = f"{scheme}://{server.addresses['bolt']}"
    return neo4j.GraphDatabase.driver(uri, auth=auth, telemetry_disabled=True, **config)


def eventually(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value


class RawBolt:
    """Replies are (tag, value) pairs, whose structures stay undecoded, so that nothing is lost in comparing them."""

    def __init__(self, address, version=None, auth=None, log_in=True, **hello):
        """Without a version, it offers 5.8 and 4.4."""
        host, port = address.removeprefix("bolt://").rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), timeout=120)
        self._file = self.socket.makefile("rb")
        self.socket.sendall(m.handshake_for([version] if version else [(5, 8), (4, 4)]))
        self.agreed = version = tuple(self._file.read(4))[:1:-1]
        if log_in:
            login = {"scheme": "basic", "principal": auth[0], "credentials": auth[1]} if auth else {"scheme": "none"}
            hello |= {"user_agent": "test/1", **({"bolt_agent": {"product": "test/1"}} if version >= (5, 3) else {})}
            requests = [(m.HELLO, hello | login)] if version < (5, 1) else [(m.HELLO, hello), (m.LOGON, login)]
            self.greetings = self.ask(*requests)
            assert [tag for tag, _ in self.greetings] == [m.SUCCESS] * len(requests), self.greetings

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._file.close()
        self.socket.close()

    def send(self, *requests):
        self.socket.sendall(b"".join(m.message(*request) for request in requests))

    def reply(self):
        """None once the server has closed the connection."""
        body = b""
        while len(head := self._file.read(2)) == 2:
            if size := int.from_bytes(head):
                body += self._file.read(size)
            elif body:
                tag, fields = unpack(body, 400)
                return tag, fields[0] if fields else None
        return None

    def replies(self, summaries):
        found = []
        while summaries:
            found.append(self.reply())
            summaries -= found[-1] is None or found[-1][0] != m.RECORD
        return found

    def ask(self, *requests):
        self.send(*requests)
        return self.replies(len(requests))

    def run(self, text, params=None, **extra):
        """The records and the last summary of a statement that succeeds."""
        first, *records, last = self.ask((m.RUN, text, params or {}, extra), (m.PULL, {"n": -1}))
        assert (first[0], last[0]) == (m.SUCCESS, m.SUCCESS), (text, first, last)
        return [record for _, record in records], last[1]


def code_in(reply):
    assert reply[0] == m.FAILURE, reply
    return reply[1].get("neo4j_code") or reply[1]["code"]

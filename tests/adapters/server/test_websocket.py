"""Bolt over WebSocket: the JavaScript driver in a real Chromium, and single frames."""

import http.client
import os
import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import sync_playwright
from wsproto import ConnectionType, WSConnection, events

from gramsim.adapters.server.bolt import messages as m
from tests.adapters.server.test_clients import installed, output_of
from tests.support.serving import ENDLESS, eventually, serving

USE = """async ([uri, endless]) => {
  const settings = { telemetryDisabled: true, maxTransactionRetryTime: 0 };
  const driver = neo4j.driver(uri, neo4j.auth.basic("ada", "a-password"), settings);
  const first = async (text, params) => (await driver.executeQuery(text, params)).records[0].get(0);
  try {
    const name = (await first("MATCH (p:Person {name: 'Ada'}) RETURN p")).properties.name;
    const echoed = (await first("RETURN $text", { text: "é".repeat(200000) })).length;
    const rows = (await driver.executeQuery("UNWIND range(1, 30000) AS i RETURN i")).records.length;
    const timeout = await driver.session().run(endless, {}, { timeout: 100 }).catch((error) => error.code);
    return [name, echoed, rows, timeout];
  } catch (error) {
    return error.code;
  } finally {
    await driver.close();
  }
}"""
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
UPGRADE |= {"Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """An empty page on loopback, with the driver loaded."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    install = ["npm", "install", "--no-audit", "--no-fund", "--no-update-notifier", "--ignore-scripts", "--prefix"]
    folder = installed("js-web-6.3.0", "npm", lambda to: output_of(*install, to, "neo4j-driver@6.3.0"))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path_factory.mktemp("site"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, sync_playwright() as playwright:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        # No name resolves, so the browser's own services can reach no host.
        flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        opened = playwright.chromium.launch(executable_path=program, args=flags).new_page(ignore_https_errors=True)
        opened.goto(f"http://127.0.0.1:{site.server_port}/")
        opened.add_script_tag(path=folder / "node_modules/neo4j-driver/lib/browser/neo4j-web.min.js")
        yield opened
        site.shutdown()


@pytest.mark.parametrize("is_secure", [False, True])
def test_the_driver_in_a_page_of_an_allowed_origin(page, social, certificate, monkeypatch, is_secure):
    monkeypatch.setenv("GRAMSIM_AUTH", "ada/a-password")
    with serving(social, origins=[page.url], **(certificate if is_secure else {})) as server:
        timed_out = "Neo.ClientError.Transaction.TransactionTimedOutClientConfiguration"
        assert page.evaluate(USE, [server.uris[0], ENDLESS]) == ["Ada", 200_000, 30_000, timed_out]
        eventually(lambda: not server.service.listener.connections)


def test_a_page_of_another_origin_is_refused(page, social):
    with serving(social, origins=["https://good.example"]) as server:
        assert page.evaluate(USE, [server.uris[0], ENDLESS]) == "ServiceUnavailable"
        assert server.figures().report.shapes() == []


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        (101, UPGRADE),
        (426, {}),
        (400, UPGRADE | {"Sec-WebSocket-Version": "8"}),
        (400, {"Upgrade": "websocket"}),
        (403, UPGRADE | {"Origin": "null"}),
        (403, UPGRADE | {"Host": "bad.example"}),
    ],
)
def test_handshakes(social, status, headers):
    with serving(social) as server:
        connection = http.client.HTTPConnection(server.addresses["bolt"], timeout=120)
        connection.request("GET", "/", headers=headers)
        assert connection.getresponse().status == status
        connection.close()


def test_fragments_pings_and_text(social):
    with serving(social) as server, socket.create_connection(server.addresses["bolt"].split(":"), 120) as client:
        frames = WSConnection(ConnectionType.CLIENT)

        def answer_to(*sent):
            client.sendall(b"".join(map(frames.send, sent)))
            while (event := next(frames.events(), None)) is None:
                frames.receive_data(client.recv(1 << 16) or None)
            return event

        assert isinstance(answer_to(events.Request("localhost", "/")), events.AcceptConnection)
        handshake = m.handshake_for([(5, 4)])
        assert answer_to(events.BytesMessage(handshake[:7], message_finished=False), events.Ping(b"x")).payload == b"x"
        assert answer_to(events.BytesMessage(handshake[7:])).data == bytes([0, 0, 4, 5])
        assert answer_to(events.TextMessage("RETURN 1")).code == 1003

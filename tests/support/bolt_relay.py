"""A TCP relay on loopback that lets a test act, or cut the line, at a chosen moment of a conversation with Neo4j."""

import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import pytest

BEGIN = b"\xb1\x11"  # how Bolt's BEGIN message starts
COMMIT = b"\x00\x02\xb0\x12\x00\x00"  # the whole of Bolt's COMMIT message


class Relay:
    def __init__(self, uri):
        parts = urlsplit(uri)
        if "+" in parts.scheme:
            pytest.skip("the relay cannot read a conversation over TLS")
        self.upstream = (parts.hostname, parts.port or 7687)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"bolt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._lock, self._trap, self._down = [], threading.Lock(), None, False

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        self._sockets.append(self._listener)
        self.go_down()

    def on(self, text, action, *, skip=0, deliver=False):
        """Call `action` once, when a client sends `text` after `skip` earlier times.

        The message reaches the server after the action. With `deliver`, the server has it first and its answer is lost.
        """
        self._trap = [text, action, skip, deliver]

    def cut(self):
        """Break the open connections."""
        while self._sockets:
            with suppress(OSError, IndexError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def go_down(self):
        """Break the open connections, and every new one until `come_up`."""
        self._down = True
        self.cut()

    def come_up(self):
        self._down = False

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    server = None if self._down else socket.create_connection(self.upstream)
                except OSError:
                    server = None
                if server is None:
                    client.close()
                    continue
                self._sockets += [client, server]
                muted = threading.Event()
                for pump in (self._requests, self._answers):
                    threading.Thread(target=pump, args=(client, server, muted), daemon=True).start()

    def _requests(self, client, server, muted):
        with suppress(OSError):
            while data := client.recv(1 << 16):
                action, deliver = self._sprung(data)
                if deliver:
                    muted.set()
                    server.sendall(data)
                    while muted.is_set():
                        threading.Event().wait(0.005)
                if action:
                    action()
                if not deliver:
                    server.sendall(data)
        with suppress(OSError):
            server.shutdown(socket.SHUT_RDWR)

    def _answers(self, client, server, muted):
        with suppress(OSError):
            while data := server.recv(1 << 16):
                if muted.is_set():
                    muted.clear()
                    return
                client.sendall(data)
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)

    def _sprung(self, data):
        with self._lock:
            if self._trap and self._trap[0] in data:
                self._trap[2] -= 1
                if self._trap[2] < 0:
                    (_, action, _, deliver), self._trap = self._trap, None
                    return action, deliver
        return None, False

"""The server's listening sockets, and the thread that accepts connections on them."""

import socket
import threading
import time
from collections.abc import Callable

from ...grammar_engine.base.errors import GramsimError
from .loop import ready
from .wire import address_text


class Ports:
    def __init__(self, take: Callable[[socket.socket, str], None]) -> None:
        """`take` gets each new connection, and the name of its port's protocol."""
        self._take = take
        self._ports: dict[int, tuple[socket.socket, str]] = {}
        self._closing, self._closer = socket.socketpair()
        self._thread = threading.Thread(target=self._accept, name="gramsim-ports", daemon=True)

    def bind(self, host: str, port: int, protocol: str) -> str:
        """Reserve a port, which `open` opens, and give its address. Port 0 stands for any free one."""
        try:
            family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            bound = socket.socket(family, kind)
            self._ports[bound.fileno()] = bound, protocol
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(address)
        except OSError as error:
            raise GramsimError(f"cannot listen on {address_text(host, port)}: {error.strerror}") from None
        return address_text(*bound.getsockname()[:2])

    def open(self) -> None:
        for bound, _ in self._ports.values():
            bound.listen(1024)
            bound.setblocking(False)
        self._thread.start()

    def close(self) -> None:
        self._closer.close()
        if self._thread.is_alive():
            self._thread.join()
        self._closing.close()
        for bound, _ in self._ports.values():
            bound.close()

    def _accept(self) -> None:
        closing = self._closing.fileno()
        while closing not in (descriptors := ready([closing, *self._ports], 3600)):
            for bound, protocol in map(self._ports.__getitem__, descriptors):
                try:
                    self._take(bound.accept()[0], protocol)
                except OSError:  # the client has gone already, or the process has no descriptor left
                    time.sleep(0.01)

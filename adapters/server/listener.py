"""Accepts connections, gives each a thread, and lets them finish when the server stops."""

import logging
import os
import socket
import ssl
import threading
import time
import traceback
from collections.abc import Callable

from ...grammar_engine.base.errors import GramsimError
from .limits import Limits
from .wire import Disconnected, Wire, address_text, ready

Handler = Callable[[Wire, bool], None]
"""Serves one connection or, if the flag is false because there are too many, tells the client so."""

log = logging.getLogger("gramsim.server")

_MOST_REFUSALS = 64  # connections over the limit that are told why; further ones are just closed
_CANCEL_SECONDS = 2


def log_fault(error: BaseException) -> None:
    """Record a fault of the server itself: its class and place, but not its text, which may hold a client's values."""
    log.error("unexpected %s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)).rstrip())


class Listener:
    def __init__(self, limits: Limits, tls: ssl.SSLContext | None) -> None:
        self._limits, self._tls = limits, tls
        self._ports: dict[int, tuple[socket.socket, Handler]] = {}
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._accept, name="gramsim-listener", daemon=True)
        self.stop_signal, self._stop_sender = os.pipe()  # becomes readable, so that it wakes every idle connection
        self.connections = self.refusing = self.refused = 0
        self.stopping = False
        self.overdue = False  # the time for finishing is over

    def bind(self, host: str, port: int, handler: Handler) -> str:
        """Reserve a port, which `start` opens, and give its address. Port 0 stands for any free one."""
        try:
            family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            bound = socket.socket(family, kind)
            self._ports[bound.fileno()] = bound, handler
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(address)
        except OSError as error:
            raise GramsimError(f"cannot listen on {address_text(host, port)}: {error.strerror}") from None
        return address_text(*bound.getsockname()[:2])

    def start(self) -> None:
        for bound, _ in self._ports.values():
            bound.listen(1024)
            bound.setblocking(False)
        self._thread.start()

    def stop(self) -> None:
        """Close the ports and the idle connections, and wait for the others. What takes too long is cancelled."""
        self.stopping = True
        os.write(self._stop_sender, b".")
        if self._thread.is_alive():
            self._thread.join()
        for bound, _ in self._ports.values():
            bound.close()
        with self._changed:
            try:
                self._changed.wait_for(self._is_empty, self._limits.shutdown_seconds)
            finally:
                self.overdue = True
            if self._changed.wait_for(self._is_empty, _CANCEL_SECONDS):
                os.close(self.stop_signal)
                os.close(self._stop_sender)

    def _is_empty(self) -> bool:
        return not self.connections and not self.refusing

    def _accept(self) -> None:
        while self.stop_signal not in (descriptors := ready([self.stop_signal, *self._ports], 3600)):
            for bound, handler in map(self._ports.__getitem__, descriptors):
                try:
                    self._admit(Wire(bound.accept()[0]), handler)
                except OSError:  # the client has gone already, or the process has no descriptor left
                    time.sleep(0.01)

    def _admit(self, wire: Wire, handler: Handler) -> None:
        admitted = self.connections < self._limits.connections
        self.refused += not admitted
        if not admitted and self.refusing >= _MOST_REFUSALS:
            wire.close()
            return
        self._count(admitted, 1)
        try:
            threading.Thread(target=self._serve, args=(wire, handler, admitted), daemon=True).start()
        except RuntimeError:  # the system has no thread left
            wire.close()
            self._count(admitted, -1)

    def _serve(self, wire: Wire, handler: Handler, admitted: bool) -> None:
        try:
            if self._tls is not None:
                wire.accept_tls(self._tls, self._limits.login_seconds)
            handler(wire, admitted)
        except Disconnected:
            pass
        except Exception as error:
            log_fault(error)
        finally:
            wire.close()
            self._count(admitted, -1)

    def _count(self, admitted: bool, change: int) -> None:
        with self._changed:
            if admitted:
                self.connections += change
            else:
                self.refusing += change
            self._changed.notify_all()

"""Gives each of a process's connections a task or a thread, and lets them finish when the server stops."""

import logging
import os
import ssl
import threading
import traceback
from collections.abc import Callable
from functools import partial

from .limits import Limits
from .loop import Descriptor, Loop
from .wire import Disconnected, Wire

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
        self._changed = threading.Condition()
        self._loop: Loop | None = None
        readable, self._stop_sender = os.pipe()
        self.stop_signal = Descriptor(readable)  # becomes readable, so that it wakes every idle connection
        self.on_end: Callable[[], None] = lambda: None  # called as each admitted connection ends, one at a time
        self.connections = self.refusing = self.refused = 0
        self.stopping = False
        self.overdue = False  # the time for finishing is over

    def stop(self) -> None:
        """Close the idle connections, and wait for the others. What takes too long is cancelled."""
        self.stopping = True
        os.write(self._stop_sender, b".")
        with self._changed:
            try:
                self._changed.wait_for(self._is_empty, self._limits.shutdown_seconds)
            finally:
                self.overdue = True
                if self._loop is not None:
                    self._loop.stop()
            if self._changed.wait_for(self._is_empty, _CANCEL_SECONDS):
                os.close(self.stop_signal)
                os.close(self._stop_sender)

    def _is_empty(self) -> bool:
        return not self.connections and not self.refusing

    def count_lost(self) -> None:
        """Count an admitted connection that ended before it got here."""
        with self._changed:
            self.on_end()

    def admit(self, wire: Wire, handler: Handler, admitted: bool, as_task: bool) -> None:
        """For one thread at a time. A connection that is not `admitted` is only told why."""
        self.refused += not admitted
        if not admitted and self.refusing >= _MOST_REFUSALS:
            wire.close()
            return
        self._count(admitted, 1)
        try:
            if as_task:
                self._loop = self._loop or Loop()
                self._loop.spawn(partial(self._serve, wire, handler, admitted))
            else:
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
                if change < 0:
                    self.on_end()
            else:
                self.refusing += change
            self._changed.notify_all()

"""A process that serves the connections which the supervisor hands it."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, MutableSequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from time import monotonic
from typing import Any, cast

from ....grammar_engine.base.errors import GramsimError
from ....grammar_engine.base.memory import BUDGET
from ..listener import log, log_fault
from ..protocols import PROTOCOLS, admit, service_for
from ..service import Service
from ..settings import Settings
from ..snapshot_manager import SnapshotManager
from ..upstream.replica import Replica
from .board import Board
from .channel import Channel, Handlers, NoAnswer

GATHER_SECONDS = 2  # for which a worker's answer is waited for

_PARTING_SECONDS = 2


def work(door: int, control: int, feed: int, board: int) -> None:
    """Serve until told to stop. Connections come through `door`, and the leader's events through `feed`."""
    supervisor, doorway = Channel(socket.socket(fileno=control)), socket.socket(fileno=door)
    setups = SimpleQueue[tuple[Settings, int, int | None]]()
    handlers: dict[str, Callable[..., Any]] = {"set up": setups.put}
    _listen(supervisor, handlers)
    log.handlers, log.propagate = [_Forwarding(supervisor)], False
    log.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: _close(doorway))
    settings, slot, BUDGET.chosen = setups.get()
    shared = Board(board, settings.options.workers)
    BUDGET.share(shared.reserved, slot)
    try:
        service = service_for(settings, _snapshots(settings, socket.socket(fileno=feed), shared, slot))
        service.snapshots.start()
    except GramsimError as error:
        supervisor.tell("failed", str(error))
    else:

        def count_end() -> None:
            shared.ended[slot] += 1

        service.worker, service.supervisor, service.listener.on_end = slot, partial(_ask, supervisor), count_end
        handlers["call"] = lambda name, arguments: service.calls[name](*arguments)
        supervisor.tell("ready", os.getpid())
        _take_connections(doorway, service)
        service.listener.stop()
        supervisor.tell("figures", service.figures())
    supervisor.close(_PARTING_SECONDS)


def _snapshots(settings: Settings, feed: socket.socket, board: Board, slot: int) -> SnapshotManager:
    if settings.upstream is None:
        feed.close()
        return SnapshotManager(settings.store)
    leader, options = Channel(feed), settings.options
    ask, writes = partial(leader.tell, "ask"), (cast(MutableSequence[float], board.writes), slot)
    replica = Replica(settings.store, *settings.upstream, ask, options.users, options.max_lag or 0, writes)
    _listen(leader, {"event": replica.apply})
    leader.tell("subscribe")
    return replica


def _take_connections(door: socket.socket, service: Service) -> None:
    """Each comes with a byte: twice its protocol's number, and one more if it is within the limit."""
    while (received := socket.recv_fds(door, 1, 1))[0]:
        protocol, admitted = divmod(received[0][0], 2)
        for descriptor in received[1]:
            os.set_inheritable(descriptor, False)
            admit(service, socket.socket(fileno=descriptor), PROTOCOLS[protocol], bool(admitted))
        if admitted and not received[1]:  # this process has no descriptor left
            service.listener.count_lost()


def _close(door: socket.socket) -> None:
    with suppress(OSError):
        door.shutdown(socket.SHUT_RD)


def _listen(channel: Channel, handlers: Handlers) -> None:
    """A worker without its supervisor, or one that has missed an event, must not go on answering."""

    def serve() -> None:
        try:
            channel.serve(handlers)
        except Exception as error:
            log_fault(error)
        finally:
            os._exit(0)

    threading.Thread(target=serve, name="gramsim-channel", daemon=True).start()


def _ask(supervisor: Channel, name: str, *arguments: Any) -> Any:
    try:
        return supervisor.call(name, *arguments)(monotonic() + 5 * GATHER_SECONDS)
    except NoAnswer:
        raise GramsimError("the server's main process does not answer") from None


class _Forwarding(logging.Handler):
    def __init__(self, supervisor: Channel) -> None:
        super().__init__()
        self._supervisor = supervisor

    def emit(self, record: logging.LogRecord) -> None:
        self._supervisor.tell("log", record.levelno, record.getMessage())

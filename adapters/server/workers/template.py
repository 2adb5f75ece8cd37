"""The process from which each worker is forked, so that they share its modules and kernels and start at once.

It serves nobody, and so holds no lock when it forks. It leads a process group, which it ends with its standard input.
"""

import gc
import os
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from ...base.imports import keep_pandas_out
from ..process import tune_process
from ..snapshot_manager import ServedVersion
from .worker import work

DESCRIPTORS = 4  # that a worker is started with


def main(orders: socket.socket, store: Path) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all of the server's processes
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    keep_pandas_out()
    tune_process()
    with suppress(Exception):  # if there is something wrong with the store, the workers say so
        ServedVersion(store).warm_up()
    gc.collect()
    gc.freeze()  # or each worker's collector would write to the shared pages
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while descriptors := socket.recv_fds(orders, 1, DESCRIPTORS)[1]:
        if not os.fork():
            orders.close()
            _become_worker(descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
    os.killpg(0, signal.SIGKILL)


def _become_worker(descriptors: list[int]) -> None:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        work(*descriptors)
    except BaseException as error:  # its text may hold a client's values
        print(type(error).__name__, *traceback.format_tb(error.__traceback__), sep="\n", file=sys.stderr)
    finally:
        os._exit(0)


def _end_with_the_server() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))

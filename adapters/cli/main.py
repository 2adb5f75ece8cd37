"""Runs one command, and turns whatever goes wrong into a message and an exit status."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from types import FrameType

import typer

from .app import app
from .failures import Terminated, report_failure

_RETRY_SECONDS = 0.05


def main() -> None:
    """The `gramsim` program."""
    # Most of a short command goes into importing, during which the collector would run hundreds of times in vain.
    gc.set_threshold(200_000)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _unwind)
    sys.unraisablehook = _interrupt_again
    status = run(sys.argv[1:])
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:  # already reported, but Python would flush once more at exit and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """The exit status of a command: 0 done, 1 failed, 2 wrong usage, 130 interrupted."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("gramsim", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as early:
        return early.exit_code
    except BrokenPipeError:  # the reader has seen all that it wants
        return 0
    except (Exception, KeyboardInterrupt) as error:
        return report_failure(error, arguments)
    return 0


def _unwind(number: int, frame: FrameType | None) -> None:
    """Leave as Ctrl-C does: half-written files are removed, and a write-back says how far it got."""
    raise Terminated(number)


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a callback from C, as happens while kernels compile. Send it again."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        number = lost.exc_value.args[0] if isinstance(lost.exc_value, Terminated) else signal.SIGINT
        timer = threading.Timer(_RETRY_SECONDS, os.kill, (os.getpid(), number))
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(lost)

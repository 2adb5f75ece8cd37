"""Lets a query stop while numpy or Arrow is inside one long call, such as a sort."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from .context import running_query

Result = TypeVar("Result")

_FEW_ITEMS = 1 << 18
_SECONDS_BETWEEN_CHECKS = 0.05


def stoppable(work: Callable[[], Result], items: int) -> Result:
    """The result of `work`, which must change nothing. If the query stops first, it ends unheeded in its own thread."""
    if items < _FEW_ITEMS:
        return work()
    context, outcome = running_query(), Future[Result]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    context.check()
    thread = threading.Thread(target=run, name="gramsim", daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_SECONDS_BETWEEN_CHECKS)
        if not outcome.done():
            context.check()
    return outcome.result()

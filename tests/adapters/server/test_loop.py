"""Tasks that share a thread, and where their queries run."""

import os
import socket
import threading
from concurrent.futures import Future
from time import monotonic, thread_time

import pytest

from gramsim.adapters.server import scheduling
from gramsim.adapters.server.loop import Condition, Loop, aside, in_task, ready
from gramsim.adapters.server.scheduling import CancelWatcher
from gramsim.adapters.server.wire import Wire
from gramsim.grammar_engine.base.context import QueryContext
from tests.support.serving import eventually


@pytest.fixture(params=["epoll", "poll"])
def spawn(request, monkeypatch):
    """Starts a task, and gives a function that waits for its result."""
    if request.param == "poll":
        monkeypatch.delattr("select.epoll", raising=False)
    loop = Loop()

    def start(work):
        future = Future()

        def task():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        loop.spawn(task)
        return lambda: future.result(120)

    yield start
    loop.stop()


def test_tasks_pass_more_than_a_socket_holds(spawn):
    data = os.urandom(3_000_000)

    def receive(wire):
        received = b""
        while len(received) < len(data):
            received += wire.read(monotonic() + 120)
        return received

    for _ in range(3):  # the descriptors' numbers are used again
        near, far = map(Wire, socket.socketpair())
        received, sent = spawn(lambda far=far: receive(far)), spawn(lambda near=near: near.write(data, 120))
        assert (received(), sent()) == (data, None)
        near.close()
        far.close()


def test_waits_end_in_the_order_of_their_deadlines(spawn):
    ended = []

    def wait(seconds):
        assert ready([], began + seconds - monotonic()) == [] and monotonic() >= began + seconds
        ended.append(seconds)

    began = monotonic()
    for result in [spawn(lambda seconds=seconds: wait(seconds)) for seconds in (0.6, 0.05)]:
        result()
    assert sorted(ended) == [0.05, 0.6]


def test_tasks_and_threads_take_turns_on_a_condition(spawn):
    changed, turns = Condition(), []

    def play(own):
        for _ in range(200):
            with changed:
                assert changed.wait_for(lambda: len(turns) % 3 == own, 120)
                turns.append(own)
                changed.notify_all()

    results = [spawn(lambda: play(0)), spawn(lambda: play(1))]
    play(2)
    assert [result() for result in results] == [None, None] and turns == [0, 1, 2] * 200


def test_work_aside_holds_up_no_task(spawn):
    released = threading.Event()
    waiting = spawn(lambda: aside(released.wait, 120))
    spawn(released.set)()
    assert waiting() is True
    with pytest.raises(ZeroDivisionError):
        spawn(lambda: aside(divmod, 1, 0))()


def test_a_short_query_moves_to_the_task_until_it_turns_out_long(spawn):
    key, watcher = object(), CancelWatcher(lambda: False)

    def places(seconds=0.0, items=1, blocked=0.0):
        """Whether each attempt ran in the task."""
        context, attempts = QueryContext(), []

        def work():
            attempts.append(in_task())
            began = thread_time()
            while thread_time() < began + seconds:
                context.check()
            threading.Event().wait(blocked)
            context.check()
            yield from range(items)

        assert spawn(lambda: list(watcher.items(context, key, work)))() == list(range(items))
        return attempts

    for long in ({"seconds": 0.1}, {"items": 10}, {"blocked": 0.2}):
        assert places() == [False]
        assert any(places() == [True] for _ in range(100))
        assert places(**long) == [True, False]


@pytest.mark.parametrize("turn_seconds", [600, 0.01])
def test_heavy_queries_take_turns_that_end_by_themselves(spawn, monkeypatch, turn_seconds):
    monkeypatch.setattr(scheduling, "_TURN_SECONDS", turn_seconds)
    monkeypatch.setattr(scheduling, "_LONGEST_QUEUE_SECONDS", 600)
    key, started, released = object(), [], threading.Event()
    scheduling._note(hash(key), 1)

    def work():
        started.append(True)
        yield released.wait(120)

    def run(key, work):
        return spawn(lambda: list(CancelWatcher(lambda: False).items(QueryContext(), key, work)))

    heavy = [run(key, work) for _ in range(5)]
    assert run(object(), lambda: iter("a"))() == ["a"]  # any other query goes ahead
    eventually(lambda: len(started) == (2 if turn_seconds == 600 else 5))
    released.set()
    assert [result() for result in heavy] == [[True]] * 5

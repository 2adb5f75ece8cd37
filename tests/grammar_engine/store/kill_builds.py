"""Forks builds and refreshes from one warm process, has each kill itself part way, and prints what each left.

A moment is a count of function calls, so that a run can be repeated. Half of the moments are drawn from the whole
build, and half from the switch to the new store, which is short and is where a kill could do harm.
"""

import json
import os
import random
import shutil
import signal
import sys
from pathlib import Path

import gramsim
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.store.verify import verify_store


def write_source(folder, count):
    folder.mkdir(exist_ok=True)
    (folder / "nodes.csv").write_text("id:ID,:LABEL,age:int\n" + "".join(f"n{i},A,{i}\n" for i in range(count)))
    (folder / "edges.csv").write_text(":START_ID,:END_ID,:TYPE\n" + "".join(f"n{i},n0,R\n" for i in range(count)))


def in_child(work, last_call, from_commit):
    """Run `work` in a fork that dies at call number `last_call`. Gives the count of calls if it lives to the end."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        with os.fdopen(reading) as pipe:
            calls = pipe.read()
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == (0 if calls else -signal.SIGKILL)
        return int(calls) if calls else None
    calls, counting = 0, not from_commit

    def count(frame, event, argument):
        nonlocal calls, counting
        if from_commit and frame.f_code.co_name == "commit" and event in ("call", "return"):
            counting = event == "call"
        if counting and event == "c_call" and (not from_commit or argument.__module__ == "posix"):
            calls += 1
            if calls == last_call:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(count)
    work()
    sys.setprofile(None)
    os.write(writing, str(calls).encode())
    os._exit(0)


def main(folder, kills):
    source, old, store, rng = folder / "source", folder / "old", folder / "out" / "store", random.Random(0)
    write_source(source, 20)
    gramsim.build(source, old).refresh(force=True)
    write_source(source, 30)
    works = {
        "first build": lambda: gramsim.build(source, store),
        "build": lambda: gramsim.build(source, store),
        "refresh": lambda: gramsim.open(store).refresh(),
    }

    def run(name, last_call, from_commit):
        shutil.rmtree(store, ignore_errors=True)
        if name != "first build":
            shutil.copytree(old, store)
        return in_child(works[name], last_call, from_commit)

    plans = [(name, late, run(name, 0, late)) for name in works for late in (False, True)]
    outcomes = []
    while len(outcomes) < kills:
        name, late, calls = plans[len(outcomes) % len(plans)]
        if run(name, rng.randint(1, calls), late) is None:
            whole = store.exists() and verify_store(store) and open_store(store).graph.edge_count
            outcomes.append([name, whole])
    gramsim.build(source, store)
    left = [path.name for path in store.parent.rglob("*") if path.name not in open_store(store).file_sizes]
    print(json.dumps({"outcomes": outcomes, "left": left}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))

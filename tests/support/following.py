"""A follower without a server around it, and ways to compare what it holds with a Neo4j."""

import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import gramsim
from gramsim.adapters.base.request import make_request
from gramsim.adapters.server.upstream.follower import Follower
from gramsim.adapters.server.upstream.link import Upstream
from gramsim.adapters.server.upstream.replica import NotCurrent
from gramsim.adapters.store_version import StoreVersion
from tests.support.serving import eventually

_AS_TEXT = ("DATE", "LOCAL", "ZONED", "DURATION")  # which Python's own classes cannot hold


@contextmanager
def following(store, db, uri=None, login=None, **options):
    follower = Follower(Path(store), Upstream(uri or db.uri), login or db.auth, **{"refresh_share": 1, **options})
    try:
        follower.start()
        yield follower
    finally:
        follower.stop()


def answer(follower, **options):
    """The version for a read that arrives now, or the reason why there is none."""
    try:
        return follower.current(monotonic(), deadline=monotonic() + 60, **options)
    except NotCurrent as refusal:
        return refusal.reason


def current(follower):
    """The first version that may answer a read."""
    return eventually(lambda: found if not isinstance(found := answer(follower), str) else None)


def rows(version, text):
    request = make_request(text, None, None)
    return [list(row.values()) for row in request.context.call(version.table, request).to_pylist()]


def contents(version):
    """All that a version holds, in a form that compares kinds of value and the order of labels too."""
    found = []
    for pattern, names in (("(x)", "labels(x)"), ("(a)-[x]->(b)", "type(x), elementId(a), elementId(b)")):
        found += rows(version, f"MATCH {pattern} RETURN id(x), elementId(x), {names}")
        for [key] in rows(version, f"MATCH {pattern} UNWIND keys(x) AS key RETURN DISTINCT key"):
            value = f"x.`{key}`"
            for [kind] in rows(
                version, f"MATCH {pattern} WHERE {value} IS NOT NULL RETURN DISTINCT valueType({value})"
            ):
                shown = f"toString({value})" if kind.startswith(_AS_TEXT) else value
                typed = f"MATCH {pattern} WHERE valueType({value}) = '{kind}' RETURN elementId(x), {shown}"
                found += [[key, kind, *row] for row in rows(version, typed)]
    return sorted(map(repr, found))


def pulled(db, **options):
    """The contents of a fresh pull."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", gramsim.GramsimWarning)
        gramsim.build(db.driver, Path(folder) / "g.gram", **options).close()
        return contents(StoreVersion(Path(folder) / "g.gram"))

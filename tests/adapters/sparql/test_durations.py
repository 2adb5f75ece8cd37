"""Durations, and arithmetic on dates and times, against Oxigraph."""

from datetime import timedelta

import pyoxigraph as ox
import pytest

from tests.adapters.sparql.support import PROLOGUE, ask, bag, oxigraph_solutions, plain, solutions, store_of

VALUES = {
    "duration": "P1M P27D P30D P32D -P1Y2M3DT4H5M6.5S PT0S P1Y P365D P1M1D P",
    "dayTimeDuration": "PT9H PT10H PT600M -PT2H P400DT0.25S P1M",
    "yearMonthDuration": "P1M -P13M P1Y",
    "dateTime": "2020-01-31T10:00:00Z 2020-03-31T23:59:59.5-05:30 2021-03-01T00:00:00 1999-12-31T00:00:00",
    "date": "2020-02-29 2020-01-31 2020-01-31+02:00 2019-05-05Z",
    "time": "23:00:00+02:00 01:30:00Z 12:00:00",
}
DATA = " ".join(
    f':{kind}{i} :v "{text}"^^xsd:{kind} .' for kind, texts in VALUES.items() for i, text in enumerate(texts.split())
)
UNARY = ["-?a", "xsd:duration(?a)", "xsd:dayTimeDuration(?a)", "xsd:yearMonthDuration(?a)", "xsd:string(?a)"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("durations"), DATA)


@pytest.mark.parametrize(
    "expression", ["?a = ?b", "?a < ?b", "?a > ?b", "?a - ?b", "?a + ?b", "ADJUST(?a, ?b)", *UNARY]
)
def test_as_in_oxigraph(expression, store):
    oracle = ox.Store()
    oracle.load(PROLOGUE + DATA, ox.RdfFormat.TRIG)
    text = "SELECT ?s ?t ?x {{ ?s :v ?a . ?t :v ?b FILTER(?s != ?t) BIND({} AS ?x) }}"
    # Oxigraph's optimiser may swap the operands of a sum, and then finds none for a date and a duration.
    theirs = "COALESCE(?a - (-?b), ?b - (-?a))" if expression == "?a + ?b" else expression
    if expression == "?a = ?b":  # for a date with a zone and one without, the W3C tests want an error
        text = text.replace("BIND", "FILTER(CONTAINS(STR(?b), 'P')) BIND")
    found = bag(solutions(ask(store, text.format(expression), terms=True)))
    expected = bag(oxigraph_solutions(oracle.query(PROLOGUE + text.format(theirs))))
    assert (found - expected, expected - found) == ({}, {})


def test_durations_are_ordered_by_value(store):
    where = "{ VALUES ?s { :dayTimeDuration0 :dayTimeDuration1 :dayTimeDuration3 :duration0 :duration3 } ?s :v ?d }"
    assert plain(store, f"SELECT ?d {where} ORDER BY ?d") == [("-PT2H",), ("PT9H",), ("PT10H",), ("P1M",), ("P32D",)]
    short = f"SELECT (MAX(?d) AS ?most) (MIN(?d) AS ?least) {{ {where} FILTER(?d < $limit) }}"
    assert plain(store, short, {"limit": timedelta(days=1)}) == [("PT10H", "-PT2H")]

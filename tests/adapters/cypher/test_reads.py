"""What a server learns about a statement before it answers: what it reads, who takes it, and where it cuts."""

import pytest

from gramsim import QueryError, UnsupportedError
from gramsim.adapters.cypher.operators.cuts import OpenCutError
from tests.support.cypher_rows import request

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")


def records(cypher, text, params=None, **fields):
    return cypher.records(request(text, params or {})._replace(**fields))


def rows(cypher, text, params=None, **fields):
    asked = request(text, params or {})._replace(**fields)
    batches = asked.context.iterate(cypher.records(asked).batches)
    return [row for batch in batches for row in zip(*(column.to_python() for column in batch), strict=True)]


@pytest.mark.parametrize(
    ("text", "is_within"),
    [
        ("MATCH (a:A)-[:R]->(b:A) WHERE a <> b RETURN sum(b.k), labels(a), id(a)", True),
        ("MATCH (a:A {k: 1}) WITH a AS b MATCH (b)-[:R]-(c:A&B) RETURN c {.k}", True),
        ("MATCH (a:A) WITH collect(a) AS all RETURN size(all), {other: 1}.other", True),
        ("MATCH (a:A) RETURN [(a)-[:R]->(b:A) | b['k']], reduce(s = 0, x IN [1] | s + x)", True),
        ("MATCH (a:A) CALL (a) { MATCH (a)-[:R]->(b:A) RETURN b } RETURN b.k", True),
        ("MATCH (a:A) RETURN a.other", False),
        ("MATCH (a:A) WHERE EXISTS { (a)-[:R]->(:A {other: 1}) } RETURN 1", False),
        ("MATCH (a:A) RETURN *", False),
        ("MATCH (a:A) RETURN {in: [a]}", False),
        ("MATCH (a:A) RETURN a {.k, whole: a}", False),
        ("MATCH (a:A) WITH {in: a} AS m RETURN m {.*}", False),
        ("MATCH (a:A) RETURN [(a)-[:R]->(b:A) | b]", False),
        ("MATCH (a:A) RETURN reduce(s = [], x IN [a] | s + x)", False),
        ("MATCH (a:A) CALL (a) { RETURN 1 AS b UNION RETURN a AS b } RETURN b", False),
        ("MATCH (a:A) UNWIND [a] AS x RETURN size(keys(x))", False),
        ("MATCH (a:A) RETURN a['ot' + 'her']", False),
        ("MATCH (a:A) RETURN apoc.node.degree(a)", False),
        ("MATCH (a:A) RETURN COUNT { (a)-[:R]-() }", False),
        ("MATCH (a:A|B) RETURN 1", False),
        ("MATCH (a:A)-[:R*2]->(:A) RETURN 1", False),
        ("MATCH (a:A) ((:A)-[:S]->(:A))+ (:A) RETURN 1", False),
        ("MATCH p = shortestPath((a:A)-[:R*]->(b:A)) RETURN length(p)", False),
        ("MATCH (a:A) RETURN 1 AS x UNION MATCH (a) RETURN 1 AS x", False),
        ("CALL db.labels()", False),
    ],
)
def test_whether_a_part_of_the_graph_is_enough(cypher, text, is_within):
    assert records(cypher, text).reads.within(["A"], ["R"], ["k"]) == is_within


@pytest.mark.parametrize(
    ("value", "reads_clock"),
    [
        *[(text, True) for text in ("date()", "timestamp()", "datetime({timezone: 'UTC'})", "date.truncate('day')")],
        *[(text, True) for text in ("datetime($zone)", "datetime(m)", "time([m][0])", "date.statement()")],
        *[(text, False) for text in ("date($text)", "date('2020')", "date({year: 2020})", "date(n.born)", "rand()")],
        ("date.truncate('day', date('2020'))", False),
    ],
)
def test_whether_the_clock_is_read(cypher, value, reads_clock):
    text = f"MATCH (n) WITH n, {{timezone: 'UTC'}} AS m RETURN {value}"
    reads = records(cypher, text, {"zone": {"timezone": "UTC"}, "text": "2020"}).reads
    assert (reads.reads_clock, reads.reads_chance) == (reads_clock, value == "rand()")


def test_apoc_is_named_wherever_it_stands(cypher):
    text = "MATCH (n) CALL apoc.util.validate(false, '', []) RETURN COUNT { RETURN apoc.coll.toSet([abs(1)]) }"
    assert records(cypher, text).reads.apoc == {"apoc.util.validate", "apoc.coll.toset"}


RELEASES = [(4, 4, 42), (5, 12, 0), (5, 26, 30), (2026, 8, 1)]


@pytest.mark.parametrize(
    ("text", "rejecting"),
    [
        ("CYPHER runtime=slotted MATCH (a:A:B)-[r:R|S*1..2]-(b WHERE b.k = 1) RETURN trim(''), type(r[0]) SKIP 1", 0),
        ("RETURN CASE 1 WHEN 1 THEN 2 END, CASE WHEN 1 IS NULL THEN 2 END", 0),
        ("MATCH (a:A|B) RETURN 1", 1),
        ("MATCH ()-[r WHERE r.k = 1]->() RETURN 1", 1),
        ("MATCH (a) RETURN elementId(a)", 1),
        ("RETURN 1_000", 1),
        ("RETURN NaN", 1),
        ("MATCH (a) RETURN a:A|B", 1),
        ("MATCH (a) RETURN CASE a.k WHEN null THEN 1 END", 1),
        ("MATCH (a) RETURN COUNT { (a)--() }", 1),
        ("MATCH (a)-->+(b) RETURN 1", 1),
        ("RETURN CASE 1 WHEN 1, 2 THEN 2 END", 2),
        ("RETURN ltrim('xa', 'x')", 2),
        ("RETURN 1 AS a UNION DISTINCT RETURN 2 AS a", 2),
        ("MATCH (a) CALL (a) { RETURN 1 AS b } RETURN b", 2),
        ("RETURN 1 OFFSET 1", 2),
        ("CYPHER 5 RETURN 1", 2),
        ("CYPHER 25 RETURN 1", 3),
        ("CYPHER runtime=quick RETURN 1", 4),
        ("RETURN 1 != 2", 4),
        ("MATCH (a) OPTIONAL MATCH (a)-->(b), p = (a) RETURN p", 4),
        ("MATCH ()-[r:R|:S]->() RETURN 1", 4),
        ("MATCH (a:A) USING INDEX a:A(k) WHERE a.k = 1 RETURN 1", 4),
    ],
)
def test_which_releases_may_reject_a_statement(cypher, text, rejecting):
    found = [records(cypher, text).rejected_by(release) is not None for release in RELEASES]
    assert found == [True] * rejecting + [False] * (4 - rejecting)


def test_an_imported_variable_is_no_grouping_key_in_cypher_25(cypher):
    text = "MATCH (p:Person) WHERE EXISTS { MATCH (p)-[:NONE]->(q) WITH count(q) AS n WHERE n < p.age RETURN n } "
    text += "RETURN count(p)"
    assert rows(cypher, text) == rows(cypher, f"CYPHER 5 {text}", language=25) == [(0,)]
    assert rows(cypher, text, language=25) == rows(cypher, f"CYPHER 25 {text}") == [(3,)]
    assert rows(cypher, "RETURN toInteger('1_000')") == [(None,)]
    with pytest.raises(UnsupportedError):
        rows(cypher, "CYPHER 25 RETURN toInteger('1_000')")
    for language in (5, 25):
        with pytest.raises(UnsupportedError, match="beside an aggregate"):
            rows(cypher, "MATCH (p) RETURN COLLECT { MATCH (p)-->(q) RETURN count(q) + p.age }", language=language)


TIES = "UNWIND [1, 2, 2, 3] AS x WITH x, rand() AS y"


@pytest.mark.parametrize(
    ("text", "is_open"),
    [
        ("MATCH (p:Person) RETURN p.age LIMIT 2", True),
        ("MATCH (p:Person) RETURN p.age LIMIT $two", True),
        ("MATCH (p:Person) RETURN p.age SKIP 1", True),
        ("MATCH (p:Person), () RETURN DISTINCT p.age LIMIT 1", True),
        ("MATCH (p:Person) WITH p LIMIT 2 RETURN p.age ORDER BY p.age", True),
        ("MATCH (p:Person) WITH collect(p.age) AS all UNWIND all AS x RETURN x LIMIT 2", True),
        ("MATCH (p:Person) RETURN COLLECT { MATCH (p)--(q) RETURN q.age LIMIT 1 }", True),
        ("MATCH (p:Person) CALL (p) { MATCH (p)--(q) RETURN q LIMIT 1 } RETURN q.age", True),
        ("RETURN 1 AS x UNION ALL MATCH (p:Person) RETURN p.age AS x LIMIT 1", True),
        (f"{TIES} RETURN x ORDER BY x SKIP 0 LIMIT 2", True),
        (f"{TIES} RETURN x ORDER BY x SKIP $two LIMIT $two", True),
        (f"{TIES} ORDER BY x RETURN x SKIP 2", True),
        ("MATCH (p:Person) RETURN p.age LIMIT 3", False),
        ("MATCH (p:Person) RETURN p.age SKIP 3", False),
        ("MATCH (p:Person) RETURN p.age LIMIT 0", False),
        ("MATCH (p:Person) WITH p LIMIT 2 RETURN count(*)", False),
        ("MATCH (p:Person) RETURN p.age ORDER BY p.age SKIP 1 LIMIT 1", False),
        ("MATCH (p:Person) CALL (p) { MATCH (p)--(q:Person) RETURN q ORDER BY q.age SKIP 1 } RETURN q.age", False),
        ("MATCH (p:Person) RETURN COLLECT { MATCH (p)--(q:Person) RETURN 1 LIMIT 2 }", False),
        ("UNWIND [3, 1, 2] AS x RETURN x SKIP 1 LIMIT 1", False),
        (f"{TIES} RETURN x ORDER BY x LIMIT 2", False),
        (f"{TIES} ORDER BY x RETURN x LIMIT 2", False),
        (f"{TIES} ORDER BY x RETURN DISTINCT x LIMIT 1", False),
        (f"{TIES} ORDER BY x RETURN DISTINCT x SKIP 1 LIMIT 1", True),
        (f"{TIES} RETURN x ORDER BY x SKIP 1 LIMIT $two", False),
    ],
)
def test_a_cut_among_rows_with_no_order_is_refused_before_the_first_row(cypher, text, is_open):
    if is_open:
        with pytest.raises(OpenCutError):
            next(records(cypher, text, {"two": 2}, refuses_open_cuts=True).batches)
    else:
        assert rows(cypher, text, {"two": 2}, refuses_open_cuts=True) == rows(cypher, text, {"two": 2})


def guard(variable):
    return f"apoc.util.validatePredicate({variable}.name = 'Bo', 'forbidden', [])"


@pytest.mark.parametrize(
    ("text", "fails"),
    [
        (f"MATCH (p:Person) WITH * WHERE {guard('p')} AND p.name = 'Ada' RETURN p.age", False),
        (f"MATCH (p:Person) WITH * WHERE {guard('p')} AND p.age > 30 RETURN p.age", False),
        (f"MATCH (p:Person)-->(q:Person) WHERE {guard('p')} AND p.age > q.age + 1 RETURN p.age", False),
        (f"MATCH (p:Person) WITH * WHERE {guard('p')} MATCH (p)-[:NONE]->() RETURN p.age", True),
        (f"MATCH (p:Person) WITH p, {guard('p')} AS unused RETURN p.age", True),
        (f"MATCH (p:Person) OPTIONAL MATCH (p)--(q) WHERE {guard('q')} RETURN DISTINCT p.age", True),
    ],
)
def test_a_guard_sees_the_rows_of_its_clause_and_no_others(cypher, text, fails):
    if fails:
        with pytest.raises(QueryError, match="forbidden"):
            rows(cypher, text)
    else:
        assert rows(cypher, text)

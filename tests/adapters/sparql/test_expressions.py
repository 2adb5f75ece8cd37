"""The paths that work on whole columns agree with the scalar code, which the W3C suites check."""

import cProfile
import itertools
import math
import random
import uuid
from decimal import Decimal
from fractions import Fraction

import pytest

from gramsim.adapters.sparql.language import Sparql
from gramsim.adapters.sparql.operators import ordering
from gramsim.adapters.sparql.terms.casts import CASTS
from gramsim.grammar_engine.base.switches import forbidden
from tests.adapters.sparql.support import ask, plain, store_of

VALUES = """
    0, 1, 01, +1, -1, 2, 1.0, 1.5, 0.1, 0.10000000000000000001, -0.0, 1e0, 1.5e0, 0.1e0, -0e0, 1e308,
    9007199254740992, 9007199254740993, 123456789012345678901234567890,
    "0.1"^^xsd:float, "16777216"^^xsd:float, 16777217, "NaN"^^xsd:double, "INF"^^xsd:double, "-INF"^^xsd:float,
    "1"^^xsd:byte, "300"^^xsd:byte, "x"^^xsd:integer, "9223372036854775807"^^xsd:long, "5."^^xsd:decimal,
    "+INF"^^xsd:double, "1e999"^^xsd:double, true, false, "1"^^xsd:boolean, "yes"^^xsd:boolean,
    "2020-02-29"^^xsd:date, "2021-02-29"^^xsd:date, "2020-03-01"^^xsd:date, "2020-03-01Z"^^xsd:date,
    "2020-03-01T00:00:00"^^xsd:dateTime, "2020-02-29T24:00:00"^^xsd:dateTime, "2020-03-01T00:00:00Z"^^xsd:dateTime,
    "2020-03-01T01:00:00+01:00"^^xsd:dateTime, "2020-03-01T00:00:00.0000001Z"^^xsd:dateTime,
    "1066-10-14T09:00:00.000001Z"^^xsd:dateTime, "1066-10-14T09:00:00.000002Z"^^xsd:dateTime, "2020"^^xsd:gYear,
    "", "a", "A", "ab", "b a\\na", "bab"@en, "b", "Straße", "1", "a"@en, "b"@en, "a"@en-GB,
    " 12 ", "-1.50", "1e3", "true", "2020-02-29", "2021-02-29", "2020-02-29T10:00:00Z", "10:00:00",
    "2020", "2020-05", "PT1H",
    "PT60M", "P1Y2M", "PT90M"^^xsd:duration, "P1M"^^xsd:yearMonthDuration, "2020-03-01T10:11:12.5-05:30"^^xsd:dateTime,
    -2.5, 0.3, 123456.789, 1234567890123.5e0, 1e-7, 0.0000001, "2.5"^^xsd:float, -0, "ünï cöde"@de, "../x", "en",
    "a"^^:odd, "b"^^:odd, :a, :b, _:c, _:d
"""
PAIRS = ["?a = ?b", "?a != ?b", "?a < ?b", "?a >= ?b", "sameTerm(?a, ?b)", "?a + ?b", "?a * ?b > 1", "?a / ?b"]
PAIRS += [
    "STR(?a) < STR(?b)",
    "?a && ?b",
    "IF(?a, ?b, 1 - ?b)",
    "LANG(?a) = LANG(?b)",
    "CONCAT(?a, ?b)",
    "CONCAT(?a, '-', ?b) = 'a-b'",
]
SINGLES = [
    *(f"?a {sign} {constant}" for sign in ("=", "<=") for constant in ("1", "0.1", "0.1e0", "'a'", "'a'@en", ":a")),
    *("?a > '2020-02-29'^^xsd:date", "?a = '2020-03-01T00:00:00Z'^^xsd:dateTime", "?a IN (1, 'a', :a)", "!?a"),
    *("?a NOT IN ()", "CONTAINS(?a, 'a')", "STRSTARTS(STR(?a), '1')", "STRENDS(LCASE(?a), 'a')", "STRLEN(?a)"),
    *("REGEX(?a, '^a', 'i')", "REGEX(?a, '(')", "UCASE(?a) = 'STRASSE'", "YEAR(?a)", "DAY(?a) = 1", "?a || ?none"),
    *("COALESCE(?none, ?a + 1, 7)", "DATATYPE(?a)", "isBlank(?a)", "BOUND(?a)", "STR(?a + 1) = '2'", "-?a * 0"),
    *("STR(?a)", "UCASE(?a)", "SUBSTR(?a, 2)", "SUBSTR(STR(?a), 1, 2)", "SUBSTR(?a, 0, 2)", "STRLEN(SUBSTR(?a, 2, 3))"),
    *("STRBEFORE(?a, 'a')", "STRAFTER(?a, 'a')", "STRAFTER(STR(?a), '.')", "STRBEFORE(?a, 'a'@en)", "CONCAT(?none)"),
    *("REPLACE(?a, '(a)', '$1$1$2', 'i')", "REPLACE(?a, 'a*', '')", "ENCODE_FOR_URI(STR(?a))", "ENCODE_FOR_URI(?a)"),
    *("IRI(?a)", "IRI(CONCAT(STR(:), ?a)) = :a", "STRLANG(?a, 'EN')", "STRLANG(?a, '')", "STRDT(?a, xsd:integer) + 1"),
]
PAIRS += ["?a - ?b", "?a * ?b", "STRAFTER(?a, ?b)", "STRBEFORE(?a, ?b)", "STRSTARTS(?a, ?b)", "SUBSTR(?a, ?b)"]
PAIRS += ["REGEX(?a, ?b)", "REPLACE(?a, ?b, '-')", "STRLANG(?a, ?b)", "STRDT(?a, ?b)", "LANGMATCHES(LANG(?a), ?b)"]
UNARY = (
    "ABS CEIL FLOOR ROUND - + isNumeric isIRI isLiteral LANG LCASE MD5 SHA384 MONTH HOURS MINUTES SECONDS TZ TIMEZONE"
)
SINGLES += [f"{name}(?a)" for name in UNARY.split()] + [f"<{iri}>(?a)" for iri in CASTS]
MANY = "1, 2.5, 0.1e0, '16777216'^^xsd:float, 'a', 'a'@en, :a, true, "
MANY += "'2020-03-01T05:00:00'^^xsd:dateTime, 'PT1H30M'^^xsd:duration"
SINGLES += [f"?a IN ({MANY})", f"?a IN ({MANY}, 'a'^^:odd)", "xsd:integer(STRENDS(?a, 'a'))", "STRAFTER(?a, '')"]
SINGLES += [
    "SUBSTR('abcdef', 2, ?a)",
    "xsd:string(?a * 1.5)",
    "?a / 4",
    "xsd:decimal(STR(?a)) + 0.1",
    "isBlank(BNODE(?a))",
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return store_of(tmp_path_factory.mktemp("values"), f":s :v {VALUES} .")


def terms(store, text):
    return sorted(map(str, ask(store, text, terms=True).to_pylist()))


@pytest.mark.parametrize("expression", PAIRS + SINGLES)
def test_columns_agree_with_scalars(expression, store):
    text = (
        f"BASE <http://x/y/z?q> SELECT * {{ :s :v ?a {', ?b' * (expression in PAIRS)} BIND({expression} AS ?result) }}"
    )
    on_columns = terms(store, text)
    with forbidden("sparql_expressions_on_columns"):
        assert not set(on_columns) ^ set(terms(store, text))


def test_decimal_arithmetic_on_columns_is_exact(tmp_path):
    rng = random.Random(1)
    digits = [(rng.randrange(10 ** rng.randint(1, 17)), rng.randrange(14)) for _ in range(70)]
    values = [f"{Decimal(rng.choice([1, -1]) * number).scaleb(-places):f}" for number, places in digits]
    store = store_of(tmp_path, f":s :v {', '.join(values)}, 2, 0.25, 1000, 0.000008 .")
    selected = " ".join(f"(?a {sign} ?b AS ?x{i}) (xsd:double(?x{i}) AS ?y{i})" for i, sign in enumerate("+-*/"))
    text = f"SELECT ?a ?b {selected} (ROUND(?a * ?b) AS ?z) {{ :s :v ?a, ?b }}"
    on_columns = terms(store, text)
    with forbidden("sparql_expressions_on_columns"):
        assert not set(on_columns) ^ set(terms(store, text))


@pytest.mark.parametrize("function", ["STRUUID()", "UUID()", "BNODE()", "RAND()", "BNODE('a')"])
def test_each_row_gets_a_fresh_value(function, store):
    found = ask(store, f"SELECT ({function} AS ?x) {{ :s :v ?a }}")["x"].to_pylist()
    assert len(set(found)) == len(found) > 50
    assert "UUID" not in function or all(
        uuid.UUID(text).version == 4 and text.endswith(str(uuid.UUID(text))) for text in found
    )


@pytest.mark.parametrize("clause", ["FILTER(?n IN ({}))", "FILTER(?n + 0 IN ({}))", "VALUES ?n {{ {} }}"])
def test_long_lists_take_work_in_proportion(clause, tmp_path):
    def calls(count):
        store = store_of(tmp_path, f":s :v {', '.join(map(str, range(count)))} .")
        listed = (", " if "IN" in clause else " ").join(map(str, range(0, 2 * count, 2)))
        with cProfile.Profile() as profile:
            assert ask(store, f"SELECT ?n {{ :s :v ?n {clause.format(listed)} }}").num_rows == count // 2
        return sum(entry.callcount for entry in profile.getstats())

    calls(100)
    assert calls(4000) < 5 * calls(1000)


@pytest.mark.parametrize("kept", ["true", "isNumeric(?a)", "?a < 3", "!isLiteral(?a) || ?a >= '' || LANG(?a) != ''"])
def test_ranks_on_columns_agree_with_scalars(kept, store, monkeypatch):
    text = f"SELECT ?a {{ :s :v ?a FILTER({kept}) }} ORDER BY DESC(?a) STR(?a) DATATYPE(?a)"
    monkeypatch.setattr(ordering, "_FEW", 0)
    on_columns = ask(store, text, terms=True)
    monkeypatch.setattr(ordering, "_FEW", math.inf)
    assert on_columns == ask(store, text, terms=True)


@pytest.mark.parametrize(
    "values", ["1, 2, 02, 3", "1, 1.0, 1.5, 2", "'a', 'b', 'B'", "1, 'a', :a", "true, false", "0.1, 0.1e0"]
)
def test_comparisons_in_the_engine_agree_with_those_on_rows(values, tmp_path):
    store = store_of(tmp_path, f":s :v {values} .")
    tests = itertools.product(["?a {} ?b", "STR(?a) {} STR(?b)"], ["=", "!=", "<", ">="])
    texts = [f"SELECT * {{ ?s :v ?a, ?b FILTER({test.format(sign)}) }}" for test, sign in tests]
    in_engine = [terms(store, text) for text in texts]
    with forbidden("sparql_comparisons_in_search"):
        assert in_engine == [terms(store, text) for text in texts]


@pytest.mark.parametrize("digits", [3, 14, 30])
def test_sums_of_decimals_are_exact(digits, tmp_path):
    rng = random.Random(digits)
    rows = [(i % 5, f"{rng.randrange(-(10**digits), 10**digits)}.{rng.randrange(1000)}") for i in range(60)]
    store = store_of(tmp_path, " ".join(f"[] :in {group} ; :v {value} ; :twice 1, 2 ." for group, value in rows))
    text = "SELECT (STR(SUM(?v)) AS ?sum) { [] :in ?group ; :v ?v ; :twice [] } GROUP BY ?group ORDER BY ?group"
    expected = [2 * sum(Fraction(value) for found, value in rows if found == group) for group in range(5)]
    assert [Fraction(total) for (total,) in plain(store, text)] == expected


@pytest.mark.parametrize("batch", [7, 1000])
@pytest.mark.parametrize("group", ["", "?group"])
def test_subtotals_of_batches_add_up(batch, group, tmp_path, monkeypatch):
    monkeypatch.setattr("gramsim.adapters.sparql.operators.aggregates.BATCH", batch)
    rng = random.Random(batch)
    rows = [(i % 4, rng.choice([str(i), f"{i}.25", f"-0.{i}"])) for i in range(80)]
    data = " ".join(f"[] :in {key} ; :v {value} ; :twice 1, 2 ." for key, value in rows)
    store = store_of(tmp_path, f"{data} [] :in 3 ; :v 'text' ; :twice 1 .")
    items = "(SUM(?v * 2) AS ?a) (AVG(COALESCE(ABS(?v), 0)) AS ?b) (COUNT(?v + 1) AS ?c)"
    items += " (COUNT(*) AS ?d) (AVG(?w) AS ?e)"
    for condition in ("true", "false", "?group < 3"):
        where = f"{{ [] :in ?group ; :v ?v ; :twice [] FILTER({condition}) BIND(?group + 1 AS ?w) }}"
        text = f"SELECT {group} {items} {where} {group and f'GROUP BY {group} ORDER BY {group}'}"
        with forbidden("sparql_subtotals"):
            expected = terms(Sparql(store._lexicon.graph), text)
        assert terms(store, text) == expected
    last = f"SELECT (STR(SUM(?v * 2)) AS ?sum) {where}"
    assert Fraction(plain(store, last)[0][0]) == 4 * sum(Fraction(value) for key, value in rows if key < 3)

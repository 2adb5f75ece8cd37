"""A value that is read from a result and passed back as a parameter matches itself."""

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.values.scalars import type_of
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.expressions.evaluation import CASES, rows_of, table_of
from tests.support.graphs import make_graph

ZONES = ["Z", "Z[UTC]", "Z[Etc/UTC]", "Z[GMT]", "+02:00[Europe/Paris]", "+01:00[Europe/Paris]", "-03:30"]
VALUES = [
    *(text for text in CASES["values"] if "null" not in text and "0.0/0.0" not in text),
    *(f"datetime('2020-10-25T02:30:00{fraction}{zone}')" for zone in ZONES for fraction in ("", ".000000001")),
    "datetime('1850-01-01T00:00[Europe/Paris]')",
    "datetime('2050-07-01T00:00[Europe/Paris]')",
    "datetime('2020-01-01T00:00[GMT+02:00]')",
    "localdatetime('1969-12-31T23:59:59.999999999')",
    "date('+10000-01-01')",
    "duration('P-1M2DT-0.000000001S')",
    "duration('PT9999999H')",
    "point({x: 1, y: 2, z: 3})",
    "point({longitude: 1, latitude: 2})",
    "$bytes",
]


@pytest.mark.parametrize("text", VALUES)
@pytest.mark.parametrize(("wrap", "inside"), [("{}", "$v"), ("[{}]", "$v[0]"), ("{{k: [1, {}]}}", "$v.k[1]")])
def test_value_matches_itself(text, wrap, inside):
    """What Arrow has no type for comes as text, from which the type's constructor makes it again."""
    given = {"bytes": b"\x00\xff"}
    kind = type_of(rows_of(f"RETURN {text}", **given)[0][0])
    is_text = kind != "string" and type(table_of(f"RETURN {text}", **given)[0][0].as_py()) is str
    column = table_of(f"RETURN {wrap.format(text)}", **given)[0]
    test = f"{kind}({inside}) = {text}" if is_text else f"$v = {wrap.format(text)}"
    for value in (column[0], column.to_pylist()[0]):
        assert rows_of(f"RETURN {test}", v=value, **given) == [(True,)]


def test_the_zone_utc_and_no_offset_each_find_their_own_node():
    values = rows_of("RETURN datetime('2022-05-06T07:08Z[UTC]'), datetime('2022-05-06T07:08Z')")[0]
    cypher = Cypher(compress(make_graph({k: ([], {"k": k, "at": value}) for k, value in enumerate(values)})))
    for k in range(2):
        value = table_of("MATCH (n {k: $k}) RETURN n.at", cypher, k=k)[0].to_pylist()[0]
        assert rows_of("MATCH (n) WHERE n.at = $v RETURN n.k", cypher, v=value) == [(k,)]


def test_nanoseconds_of_a_time_survive_in_arrows_own_values():
    column = table_of("RETURN localtime('01:02:03.000000004')")[0]
    assert rows_of("RETURN $one.nanosecond, $all[0].nanosecond", one=column[0], all=column) == [(4, 4)]

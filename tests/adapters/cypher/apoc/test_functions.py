"""APOC's functions give what the real APOC gives: on single values, on columns, and on columns with fixed options."""

import itertools
import os
import random

import pytest
from neo4j.exceptions import Neo4jError

from gramsim.adapters.cypher.functions.registry import all_functions
from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.values.parameters import value_of
from gramsim.grammar_engine.base.errors import QueryError, UnsupportedError
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.expressions.evaluation import rows_of, same
from tests.support.graphs import make_graph

CASES_EACH = 12 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))
NUMBERS = [None, [], [3], [3, 1, 2, 1], [1.5, -2, 2**40], [2, 2.0, 7]]
LISTS = [*NUMBERS, ["b", "a", "b", "B"], [1, "a", None, None, 1], [None, 2], [[1, [2]], 3, []], [{"a": 1}, {"a": 1}]]
ITEMS = [None, 1, 2.0, "b", [1, [2]], {"a": 1}]
PLACES = [-1, 0, 1, 2, 4, 9]
TEXTS = [None, "", "a", "abab", "baba", "foo bar_baz-Qux", "fooBarBAZ qux", "FOO_BAR", " a  b ", "Köln Öl ß é", "x😀y"]
NAMES = [*TEXTS, "martha", "marhta", "dixon", "dicksonx", "Foo Bar", "A_B1 -x--y\t_", "abcdef", "bcadef"]
PATTERNS = [
    "a",
    "b*",
    "",
    r"\s+",
    r"(\w)(\w)?",
    r"^\s+|\s+$",
    r"\b",
    r"(?<v>[aeiou])",
    r"(?<=a)b",
    r"\bl?\p{Lu}",
    "[ _]",
]
MAPS = [None, {}, {"a": 1, "b": None}, {"b": "", "c": [], "A": 2.5}, {"a": {"b": 1, "c": {"a": 2}}, "d": [{"a": 1}, 2]}]
KEYS, KEY = [[], ["a"], ["b", "a"], ["z", "c"]], ["a", "b", "z"]
PAIRS = [[], [["a", 1], ["b", [2]]], [["a"], [1, 2], []], [["b", None], ["b", 2]]]
ROWS = [None, [], [{"a": 1, "b": "x"}, {"a": 3, "b": "x"}, {"b": "y"}, {"a": 1, "b": "w"}]]
TIMES = [None, 0, 1_500_000_000_123, -1, 1_603_589_400_000, 951_825_600_000, 17_000]
UNITS, FLAGS = ["ms", "s", "m", "hours", "D"], [True, False]
ZONES = ["", "UTC", "Europe/Paris", "GMT+2", "America/St_Johns"]
FORMATS = ["yyyy-MM-dd", "EEE, d MMM yy hh:mm a Z", "yyyy-MM-dd'T'HH:mm:ss.SSSXXX", "EEEE MMMM D u k K S 'o''c' X XX"]
DATES = [
    ("2020-02-30 25:00:00", "yyyy-MM-dd HH:mm:ss"),
    ("2020-10-25 02:30", "yyyy-MM-dd HH:mm"),
    ("2020-03-29 02:30", "yyyy-MM-dd HH:mm"),
    ("1/2/2020 rest", "d/M/yyyy"),
    ("2021-02-30", "yyyy-MM-dd"),
    ("20200102", "yyyyMMdd"),
    ("Fri, 14 jul 17 12:40 AM +0200", "EEE, d MMM yy hh:mm a Z"),
    ("1969-07-20T20:17:40.5-05:00", "yyyy-MM-dd'T'HH:mm:ss.SSSXXX"),
    ("March 5, 99 UTC", "MMMM d, yy z"),
    ("", "yyyy"),
    (None, "yyyy"),
]
JSON = [None, "", "null", '{"a": 1.0, "b": [1e2, null, "\\u00e9"]}', '[1, {"a": {}}, true]', "[]", "{}"]
VALUES = [*ITEMS, *LISTS, *MAPS, 1e10, float("nan"), 'é"\n\x1f/\\u', True, {"name": "x", "zz": [1.5], "id": 7}]

# For each group of functions, what each argument may be.
ARGUMENTS = {
    "coll.sum coll.avg coll.sumLongs": [NUMBERS],
    "coll.min coll.max coll.toSet coll.sort coll.duplicates coll.duplicatesWithCount coll.frequencies": [LISTS],
    "coll.containsDuplicates coll.different coll.dropDuplicateNeighbors coll.pairs coll.pairsMin": [LISTS],
    "coll.frequenciesAsMap": [[None, [], [3, 1, 3], ["b", "a", "b"]]],
    "coll.zip coll.containsAll coll.isEqualCollection coll.unionAll coll.union coll.disjunction": [LISTS, LISTS],
    "coll.intersection coll.subtract coll.removeAll": [LISTS, LISTS],
    "coll.contains coll.indexOf coll.occurrences": [LISTS, ITEMS],
    "coll.flatten": [LISTS, FLAGS],
    "coll.partition": [LISTS, PLACES[2:]],
    "coll.insert coll.set": [LISTS, PLACES, ITEMS],
    "coll.insertAll": [LISTS, PLACES, NUMBERS],
    "coll.remove": [LISTS, PLACES, PLACES],
    "coll.sortMaps": [ROWS, ["a", "^a", "b"]],
    "coll.sortMulti": [ROWS, [[], ["^a", "b"], ["b", "a"]], [-1, 0, 2], [0, 1]],
    "text.capitalize text.capitalizeAll text.decapitalize text.decapitalizeAll text.swapCase text.clean": [NAMES],
    "text.camelCase text.upperCamelCase text.snakeCase text.urlencode text.base64Encode text.base64UrlEncode": [NAMES],
    "text.urldecode": [[None, "a+b%7E%C3%A9", "plain"]],
    "text.base64Decode text.base64UrlDecode": [[None, "", "YQ", "w6k=", "Pz8/", "Pz8_"]],
    "text.distance text.levenshteinDistance text.levenshteinSimilarity text.fuzzyMatch": [NAMES, NAMES],
    "text.jaroWinklerDistance text.sorensenDiceSimilarity text.compareCleaned": [NAMES, NAMES],
    "text.hammingDistance": [["abab", "x😀y", None], ["baba", "abab"]],
    "text.lpad text.rpad": [TEXTS, PLACES, ["0", "xy", "é"]],
    "text.join": [[None, [], ["a"], ["a", None, "b"]], [None, "", ", "]],
    "text.slug": [TEXTS, ["-", "_."]],
    "text.repeat text.charAt": [TEXTS, PLACES],
    "text.indexOf text.indexesOf": [TEXTS, [None, "a", "ab", "y"], PLACES, PLACES],
    "text.code text.hexValue": [[None, -1, 65, 233, 70_000, 2**40]],
    "text.format": [
        [None, "%s and %5s|%-5S|%%%n", "%2$s %1$.1s %b", "%05d %,.2f %x", "%+,d %f %X"],
        [None, ["a", 1.0, [1, "b"]], [-1234, 2.675, 255], [1234567, 12345.5, -1], [None, None, None]],
    ],
    "text.replace text.regreplace": [TEXTS, PATTERNS, ["", "-", "[$0]", "$1\\$$10", "${v}\\\\"]],
    "text.split": [TEXTS, PATTERNS, [0, -1, 2]],
    "text.regexGroups": [TEXTS[:-1], PATTERNS],
    "map.fromPairs": [[None, *PAIRS]],
    "map.fromLists": [KEYS, [[], [1], [None, "x"]]],
    "map.fromValues": [[None, [], ["a", 1], ["a", 1, 2, [3]]]],
    "map.merge": [MAPS, MAPS],
    "map.mergeList": [[[], MAPS[1:], MAPS[2:4]]],
    "map.setKey map.setEntry": [MAPS, KEY, ITEMS],
    "map.setPairs": [MAPS, PAIRS],
    "map.setLists": [MAPS, KEYS, [[], [1], [None, "x"]]],
    "map.setValues": [MAPS, [[], ["a", 1]]],
    "map.removeKey": [MAPS, KEY, [{}, {"recursive": True}]],
    "map.removeKeys": [MAPS, KEYS, [{}, {"recursive": True}]],
    "map.get": [MAPS, KEY, [None, 5], FLAGS],
    "map.mget map.submap": [MAPS, KEYS, [[], [5], [None, 6]], FLAGS],
    "map.values": [MAPS, KEYS, FLAGS],
    "map.flatten": [MAPS, [".", "__"]],
    "map.sortedProperties": [MAPS, FLAGS],
    "map.clean": [MAPS, KEYS, [[], [""], [1.0, []], ["1", 2.5]]],
    "map.groupBy map.groupByMulti": [ROWS, KEY],
    "convert.toJson convert.toList convert.toSet convert.toMap convert.toNode convert.toRelationship": [VALUES],
    "meta.cypher.type any.properties": [VALUES],
    "any.property": [VALUES, KEY],
    "convert.fromJsonMap convert.fromJsonList": [JSON],
    "date.format": [TIMES, ["ms"], FORMATS, ZONES],
    "date.parse": [DATES, UNITS, ZONES],
    "date.convertFormat": [DATES, FORMATS],
    "date.toISO8601": [TIMES, ["ms"]],
    "date.fromISO8601": [[None, "2017-07-14T02:40:00.123Z", "1969-12-31T23:59:59Z", "2020-01-01T00:00:00+01:00"]],
    "date.convert": [[*TIMES, 2**62], UNITS, UNITS],
    "date.add": [TIMES, UNITS, [36, -90], UNITS],
    "date.field": [TIMES, [*UNITS, "months", "year"], ZONES[1:]],
}
CHOICES = {f"apoc.{name}": choices for names, choices in ARGUMENTS.items() for name in names.split()}
FUNCTIONS = {function.name: function for function in all_functions() if function.name.startswith("apoc.")}
# These list their items in the order of a Java hash table.
UNORDERED = {f"apoc.coll.{name}" for name in ("union", "disjunction", "intersection", "subtract")}


def cases_of(name):
    cases = list(itertools.product(*CHOICES[name]))
    if CHOICES[name][0] is DATES:
        cases = [(text, *rest[: len(rest) - 1], pattern, rest[-1]) for (text, pattern), *rest in cases]
    return [list(case) for case in random.Random(name).sample(cases, min(len(cases), CASES_EACH * len(cases[0])))]


def agree(name, ours, theirs):
    if name in UNORDERED and ours is not None and theirs is not None:
        ours, theirs = (sorted(items, key=repr) for items in (ours, theirs))
    return same(ours, theirs) or ("😀" in repr(ours) and repr(theirs).count("?") > 1)  # Java has cut it in halves


@pytest.mark.parametrize("name", CHOICES)
def test_function(apoc, name):
    """Where APOC throws a Java exception, any answer will do."""
    cases, function = cases_of(name), FUNCTIONS[name]
    fewest = len(function.parameters) - function.optional
    for width in sorted({fewest, len(cases[0])}):

        def call(*sources, width=width):
            return f"{name}({', '.join(f'{sources[min(place, 1)]}[{place}]' for place in range(width))})"

        known, single = [], f"RETURN {call('$c', '$c')}"
        with apoc.driver.session() as session:
            for case in {repr(case[:width]): case[:width] for case in cases}.values():
                try:
                    known.append((case, value_of(session.run(single, c=case).single()[0], "answer")))
                except Neo4jError:
                    continue
        assert known or width == fewest
        found = [(case, rows_of(single, c=case)[0][0], real) for case, real in known]
        rows = rows_of(f"UNWIND $cases AS c RETURN {call('c', 'c')}", cases=[case for case, _ in known])
        found += [(case, ours, real) for (case, real), (ours,) in zip(known, rows, strict=True)]
        for _, alike in itertools.groupby(sorted(known, key=lambda k: repr(k[0][1:])), lambda k: repr(k[0][1:])):
            alike = list(alike)
            rows = rows_of(f"UNWIND $cases AS c RETURN {call('c', '$c')}", cases=[c for c, _ in alike], c=alike[0][0])
            found += [(case, ours, real) for (case, real), (ours,) in zip(alike, rows, strict=True)]
        assert [entry for entry in found if not agree(name, *entry[1:])][:4] == []


def test_every_function_is_compared():
    on_a_graph = {"apoc.coll.sortNodes", "apoc.node.degree", "apoc.node.degree.in", "apoc.node.degree.out"}
    assert FUNCTIONS.keys() - CHOICES.keys() == {
        *on_a_graph,
        "apoc.date.currentTimestamp",
        "apoc.util.validatePredicate",
    }


@pytest.mark.parametrize(
    ("expression", "named"),
    [
        ("apoc.text.phonetic('a')", "apoc.text.phonetic"),
        ("gds.util.asNode(1)", "gds.util.asnode"),
        ("apoc.date.format(0, 'ms', 'w')", "w in a date pattern"),
        ("apoc.date.format(0, 'ms', 'y', 'CST')", "CST"),
        ("apoc.date.format(-20000000000000)", "1583"),
        ("apoc.convert.fromJsonMap('{}', '$.a')", "JSON path"),
    ],
)
def test_what_is_missing_is_refused_by_name(expression, named):
    with pytest.raises(UnsupportedError, match=named):
        rows_of(f"RETURN {expression}")


@pytest.mark.parametrize(
    "fields", ["properties(n)", "n", "{tags: n.tags}", "apoc.map.merge(properties(n), {b: ['a']})"]
)
def test_a_stored_list_is_never_cleaned_away(apoc, fields):
    stored = {"x": {"tags": ["a"], "k": 1}, "y": {"tags": ["b", "c"], "k": 2}, "z": {"tags": "a", "k": 3}}
    cypher = Cypher(compress(make_graph({name: ([], fields) for name, fields in stored.items()})))
    apoc.clear()
    apoc.run("UNWIND $stored AS fields CREATE (n) SET n = fields", stored=list(stored.values()))
    for where in ("", "WHERE n.k = 1"):
        query = f"MATCH (n) {where} RETURN apoc.map.clean({fields}, [], [['a'], 'a']) ORDER BY n.k"
        assert rows_of(query, cypher) == list(map(tuple, apoc.run(query)))
    apoc.clear()


@pytest.mark.parametrize(
    "expression",
    ["apoc.date.format(1000000000000, 'ms', '')", "apoc.date.parse('2020-01-02 03:04:05', 's', '')"],
)
def test_an_empty_date_format(apoc, expression):
    assert rows_of(f"RETURN {expression}") == list(map(tuple, apoc.run(f"RETURN {expression}")))


@pytest.mark.parametrize("limit", [0, 2, 3, None])
@pytest.mark.parametrize(
    "guard",
    [
        "WITH x WHERE apoc.util.validatePredicate(x > $limit, 'not for %d', [x])",
        "CALL apoc.util.validate(x > $limit, 'not for %d', [x])",
    ],
)
def test_a_guard_fails_or_lets_all_rows_pass(apoc, guard, limit):
    query = f"UNWIND [1, 2, 3] AS x {guard} RETURN x"
    try:
        expected = list(map(tuple, apoc.run(query, limit=limit)))
    except Neo4jError:
        with pytest.raises(QueryError, match="null" if limit is None else f"not for {limit + 1}"):
            rows_of(query, limit=limit)
    else:
        assert rows_of(query, limit=limit) == expected

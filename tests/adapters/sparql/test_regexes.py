"""Regular expressions on text beyond ASCII against Oxigraph, and those that are refused or take long."""

import json
import random
import time

import pyoxigraph as ox
import pytest

from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.errors import QueryTimeoutError, UnsupportedError
from tests.adapters.sparql.support import PROLOGUE, ask, plain, store_of

LETTERS = "aZ_01<>- \nÖlöñßΣжא中٣²Ⅷ‿Ⓐ€\u0301\u00a0\u2003\u0085\u200d\U0001d400😀"
RANDOM = random.Random(1)
TEXTS = {"Öl", "Köln", "Öl in Köln", "ln", "öl\nÖl", "", *LETTERS}
TEXTS |= {"".join(RANDOM.choices(LETTERS, k=RANDOM.randint(2, 6))) for _ in range(300)}
DATA = " ".join(f":s :v {json.dumps(text, ensure_ascii=False)} ." for text in sorted(TEXTS))
PATTERNS = [
    r"\bÖl\b",
    r"\bln\b",
    r"\Bl",
    r"\b\w\b",
    r"\b(\w)(\w+)\b",
    r"\b.\B",
    r"(?m)^\w+\b$",
    r"\b[^a]\b",
    r"0\b",
    r"\b<|>\b",
    r"\b\s+\b",
    r"\w",
    r"\W",
    r"\d",
    r"\D",
    r"\s",
    r"\S",
    r"[\w-]+",
    r"[\W\d]",
    r"[^\W\d_]",
    r"[^\S\n]",
    r"[\D]",
    r"\p{Lu}",
    r"\P{L}",
    r"\pN",
    r"\p{Greek}",
    r"[[:alpha:]]",
    r"\u00d6",
    r"^.{2}$",
]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    oracle = ox.Store()
    oracle.load(PROLOGUE + DATA, ox.RdfFormat.TRIG)
    return store_of(tmp_path_factory.mktemp("texts"), DATA), oracle


@pytest.mark.parametrize("pattern", PATTERNS)
def test_as_in_oxigraph(pattern, stores):
    (store, oracle), written = stores, json.dumps(pattern)
    calls = f'(STR(REGEX(?t, {written})) AS ?a) (STR(REGEX(?t, {written}, "s")) AS ?b)'
    text = f'SELECT ?t {calls} (REPLACE(?t, {written}, "[$2 é $0]", "i") AS ?c) {{ :s :v ?t }}'
    expected = {tuple(term.value for term in row) for row in oracle.query(PROLOGUE + text)}
    assert not set(plain(store, text)) ^ expected


@pytest.mark.parametrize(
    ("pattern", "says"),
    [
        ("(?<=a)b", "look-behind"),
        ("(?<!a)b", "look-behind"),
        ("a(?!b)", "look-ahead"),
        ("[a-z-[b]]", "subtraction"),
        (r"\p{IsGreek}", "neither a general category nor a script"),
        ("a{2000}", "too many repetitions"),
    ],
)
def test_what_cannot_run_is_refused_by_name(pattern, says, stores):
    for call in ("REGEX(?t, $p)", "REPLACE(?t, $p, '')"):
        with pytest.raises(UnsupportedError, match=says):
            ask(stores[0], f"SELECT ({call} AS ?x) {{ :s :v ?t }}", {"p": pattern})


@pytest.mark.parametrize("pattern", ["?p", "'[ab]*a[ab]{900}c'"])
def test_a_timeout_stops_slow_patterns(pattern, tmp_path):
    def line(i):
        return rf':n{i} :p "\\w{{40}}{i}" ; :t "{"".join(RANDOM.choices("ab", k=2000))}" .'

    store = store_of(tmp_path, " ".join(map(line, range(300))))
    text = f"ASK {{ [] :p ?p . [] :t ?t FILTER REGEX(CONCAT(?t, ?p), {pattern}) }}"
    ask(store, text.replace("REGEX", "STRSTARTS"))
    context, start = QueryContext(0.2), time.process_time()
    with pytest.raises(QueryTimeoutError):
        context.call(ask, store, text, context=context)
    assert time.process_time() - start < 10

"""Seeded random queries give the solutions that Oxigraph gives. GRAMSIM_SEEDS sets how many datasets are tried.

About once in ten thousand queries Oxigraph lets an EXISTS see a variable from outside its group, where SPARQL does not;
cases.toml has that case.
"""

import os

import pyoxigraph as ox
import pytest

import gramsim
from gramsim.adapters.sparql.language import Sparql
from gramsim.adapters.sparql.terms.terms import Term, term_index
from gramsim.grammar_engine.base.errors import UnsupportedError
from gramsim.grammar_engine.base.switches import SHORTCUTS, forbidden
from tests.adapters.sparql.random_queries import Queries, random_dataset
from tests.adapters.sparql.support import PROLOGUE, ask, bag, by_value, oxigraph_solutions, request, solutions, store_of

SEEDS = range(int(os.environ.get("GRAMSIM_SEEDS", 8)))
MOST_ROWS = 3000


def both_stores(seed, folder):
    oracle, text = ox.Store(), random_dataset(seed)
    oracle.load(PROLOGUE + text, ox.RdfFormat.TRIG)
    return store_of(folder, text), oracle


def expected_rows(oracle, text):
    """Oxigraph's solutions, or None where there are too many to compare."""
    rows = oxigraph_solutions(oracle.query(f"{PROLOGUE} {text} LIMIT {MOST_ROWS}"))
    return rows if len(rows) < MOST_ROWS else None


@pytest.mark.parametrize("seed", SEEDS)
def test_select(seed, tmp_path):
    (store, oracle), queries = both_stores(seed, tmp_path), Queries(seed)
    for turn in range(40):
        text = queries.query()
        if (expected := expected_rows(oracle, text)) is not None:
            assert bag(by_value(solutions(ask(store, text, terms=True)))) == bag(by_value(expected)), text
        if expected and turn % 4 == 0:
            assert ask(store, f"{text} OFFSET 1 LIMIT 3").num_rows == len(expected[1:4]), text
            assert ask(store, f"ASK {{ {text} }}")["ask"].to_pylist() == [True], text


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_depends_on_a_shortcut(seed, tmp_path):
    """Each query runs without all shortcuts, without a random half, and without the next one in turn."""
    (store, oracle), queries = both_stores(seed, tmp_path), Queries(seed + 1000)
    names = sorted(SHORTCUTS)
    for turn in range(20):
        text = queries.query()
        if (expected := expected_rows(oracle, text)) is None:
            continue
        for chosen in (names, queries.rng.sample(names, len(names) // 2), [names[(20 * seed + turn) % len(names)]]):
            with forbidden(*chosen):
                found = ask(Sparql(store._lexicon.graph), text, terms=True)
            assert bag(by_value(solutions(found))) == bag(by_value(expected)), (text, chosen)


@pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_match_gives_the_distinct_nodes_and_simulations_hold_them(seed, tmp_path):
    (store, oracle), queries = both_stores(seed, tmp_path), Queries(seed)
    for depth in [0, 0, 1] * 5:
        text = queries.group(depth)
        exact = store.match(request(text))
        for name, nodes in exact.sets.items():
            expected = {row[name] for row in expected_rows(oracle, f"SELECT DISTINCT ?{name} {text}") if row}
            assert set(nodes.indices()) == nodes_of(store, expected), text
        try:
            dual, forward = (store.match(request(text, semantics=name)) for name in ("dual", "simulation"))
        except UnsupportedError:
            assert depth
            continue
        for name, nodes in exact.sets.items():
            assert not nodes - dual.sets[name] and not dual.sets[name] - forward.sets[name], text
        assert all(found.sets == exact.sets for found in (dual, forward) if found.exact), text


@pytest.mark.parametrize("path", ["(:p/:q)*", "(:p/:q|:q)"])
@pytest.mark.parametrize("semantics", ["exact", "dual", "simulation"])
def test_a_path_between_two_constants_is_a_condition(tmp_path, path, semantics):
    (tmp_path / "data.ttl").write_text("@prefix : <urn:x:> . :a :p :b . :b :q :c .")
    snapshot = gramsim.build(tmp_path / "data.ttl", tmp_path / "store")
    for end, count in ((":c", 1), (":b", 0)):
        found = snapshot.match(f"?s :p ?o . :a {path} {end}", semantics=semantics)
        assert found.count("s") == (count if found.exact else 1)
        assert snapshot.match(f"{{ :a {path} {end} }}", semantics=semantics).counts == {}


def nodes_of(store, terms):
    def space(term):
        if not isinstance(term, ox.Literal):
            return "iri"
        return f"@{term.language}" if term.language else f"^^{term.datatype.value}"

    index = term_index(store._lexicon.graph)
    return {index.node_of(Term(term.value, space(term))) for term in terms} - {-1}

"""Damaged queries are parsed or refused as Oxigraph does, and never end in another kind of error.

Oxigraph alone refuses a few valid texts, such as `!()` and a variable that is selected twice.
"""

import os
import random
import re

import pyoxigraph as ox

from gramsim.adapters.sparql.syntax.translate import translate
from gramsim.grammar_engine.base.errors import QueryError
from tests.adapters.sparql.random_queries import Queries
from tests.adapters.sparql.support import PROLOGUE

PIECES = re.findall(r"\S+", "( ) { } [ ] . ; , | / ^ ! * = < a 1 -1 ?a :p 'x' @en ^^ _:b UNDEF NOT IN AS STR")
FORMS = ["CONSTRUCT { ?a :p [ :q (1 ?b) ] } WHERE { ?a :p ?b } ORDER BY DESC ( ?a ) LIMIT 1", "DESCRIBE ?a :p { }"]


def accepts(parse, text, refusal):
    try:
        parse(PROLOGUE + text)
    except refusal:
        return False
    return True


def test_damaged_queries():
    rng, queries, oracle, differing = random.Random(1), Queries(1), ox.Store(), []
    count = 100 * int(os.environ.get("GRAMSIM_SEEDS", 8))
    for _ in range(count):
        tokens = re.findall(r"[(){}]|[^\s(){}]+", rng.choice([*FORMS, *(queries.query(1) for _ in range(3))]))
        at = rng.randrange(1, len(tokens))
        tokens[at : at + rng.randrange(2)] = rng.sample(PIECES, rng.randrange(2))
        text = " ".join(tokens).replace("COALESCE (", "COALESCE(")
        ours = accepts(lambda text: translate(text, {}), text, QueryError)
        if "FROM" not in text and ours != accepts(oracle.query, text, (SyntaxError, RuntimeError)):
            differing.append((ours, text))
    assert all(ours for ours, _ in differing) and len(differing) <= count // 100, differing

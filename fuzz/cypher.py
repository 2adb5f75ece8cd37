"""Fuzzes the Cypher front end: any text must give an answer or a GramsimError, and a place must lie in the text.

pip install atheris
python fuzz/cypher.py -max_total_time=300
"""

import sys
import warnings
from pathlib import Path

import atheris

# Kernels stay as they are, because numba cannot compile instrumented code.
import gramsim.grammar_engine.search.match  # noqa: F401
from gramsim.adapters.base.request import Request
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.errors import GramsimError, QueryError
from gramsim.grammar_engine.compression.compress import compress

with atheris.instrument_imports(include=["gramsim.adapters.cypher"], exclude=["gramsim.grammar_engine"]):
    from gramsim.adapters.cypher.language import Cypher

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.adapters.cypher.random_queries import mutated_query
from tests.support.graphs import random_graph

CYPHER = Cypher(compress(random_graph(1)))


def try_text(text):
    for use in (lambda request: list(CYPHER.query(request)), CYPHER.match, CYPHER.changes):
        try:
            use(Request(text, {"p": 1}, QueryContext(timeout=1)))
        except GramsimError as error:
            assert str(error)
            if isinstance(error, QueryError) and error.offset is not None:
                assert 0 <= error.offset <= len(text)


def one_input(data):
    """Raw bytes seldom get past the parser, so most inputs steer the mutation of a valid query instead."""
    text = data[1:].decode(errors="replace") if data[:1] < b"\x40" else mutated_query(data[1:])
    try:
        try_text(text)
    except Exception:
        print(f"failed on {text!r}", file=sys.stderr)
        raise


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()

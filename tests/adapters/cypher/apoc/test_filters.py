"""Random filter texts give what a real APOC gives, or are refused, so that a server relays them."""

import os
import random

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.values.scalars import UnsupportedValueError
from gramsim.grammar_engine.base.errors import UnsupportedError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.adapters.cypher.expressions.evaluation import rows_of

ROUNDS, NODES = 120 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1)), 14
TYPES = ["R", "S", " R", "R S", "x:R", "xR", "a>b", "R\u00a0"]
LABELS = ["A", "B", " A", "A B", "x:A", "x", "*", "-A"]
NOISE = [*"|:`<>\\*+-/ \t\u00a0", "\\:", "||"]


@pytest.fixture(scope="module")
def cypher(apoc):
    rng = random.Random(0)
    labels = ["".join(f":`{label}`" for label in rng.sample(LABELS, rng.randrange(4))) for _ in range(NODES)]
    parts = [f"(n{k}{labels[k]} {{k: {k}}})" for k in range(NODES)]
    parts += [f"(n{rng.randrange(NODES)})-[:`{rng.choice(TYPES)}`]->(n{rng.randrange(NODES)})" for _ in range(50)]
    apoc.clear()
    apoc.run("CREATE " + ", ".join(parts))
    return Cypher(compress(pull(apoc.driver, LoadOptions())))


def filter_text(rng, forms, names):
    parts = [rng.choice(forms).format(*rng.sample(names, 2)) for _ in range(rng.randint(1, 3))]
    text = rng.choice(["|", "|", " | "]).join(parts)
    for _ in range(rng.choice([0, 0, 1, 2])):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice(NOISE) + text[at:]
    return text


def type_filter(rng):
    return filter_text(rng, ["{}", "{}>", "<{}", ":{}", "`{}`", "`{}`>", "<`{}`", ">", ""], TYPES)


def label_filter(rng):
    forms = [sign + form for sign in ("", *"+-/>") for form in ("{}", "{}", ":{}", "{}:{}", "`{}`", "*")]
    return filter_text(rng, forms, [*LABELS, "x\\:A"])


def count_answers(apoc, cypher, query, cases):
    answered = 0
    for parameters in cases:
        try:
            ours = rows_of(query, cypher, **parameters)
        except (UnsupportedError, UnsupportedValueError):
            continue
        assert sorted(map(list, ours)) == sorted(apoc.run(query, **parameters)), parameters
        answered += 1
    return answered


@pytest.mark.parametrize(
    "call",
    [
        "subgraphNodes(starts, $settings) YIELD node RETURN node.k",
        "subgraphAll(starts, $settings) YIELD nodes, relationships RETURN size(nodes), size(relationships)",
    ],
)
def test_subgraphs(apoc, cypher, call):
    rng = random.Random(call)

    def case():
        settings = {
            "relationshipFilter": type_filter(rng),
            "labelFilter": label_filter(rng),
            "filterStartNode": True,
            "minLevel": rng.randrange(2),
            "maxLevel": rng.randrange(3),
        }
        starts = rng.choices(rng.sample(range(NODES), 2), k=rng.randint(1, 3))
        return {"starts": starts, "settings": {key: one for key, one in settings.items() if rng.random() < 0.6}}

    query = f"UNWIND $starts AS k MATCH (n {{k: k}}) WITH collect(n) AS starts CALL apoc.path.{call}"
    assert count_answers(apoc, cypher, query, (case() for _ in range(ROUNDS))) > 0.8 * ROUNDS


@pytest.mark.parametrize("function", ["degree", "degree.in", "degree.out"])
def test_degrees(apoc, cypher, function):
    rng = random.Random(function)
    texts = ["", " ", "|", "``", *TYPES, *(type_filter(rng) for _ in range(ROUNDS // 4))]
    query = f"MATCH (n) RETURN n.k, apoc.node.{function}(n, $types)"
    assert count_answers(apoc, cypher, query, ({"types": text} for text in texts)) > 0.8 * len(texts)

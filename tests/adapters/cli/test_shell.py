import io

import pytest

import gramsim
from gramsim.adapters.base.outline import outline
from gramsim.adapters.cli.completion import completions

SCRIPT = """\
// a comment
:format csv
:param n="Jazz"
MATCH (t:Tag {name: $n})
RETURN t.id AS tag, ';' AS text
ORDER BY tag;
(c:City {name: 'Lima'})
:frmat json
:limit 2
UNWIND [1, 2, 3] AS n RETURN n
:quit
RETURN 'never'
"""


def test_a_script_goes_on_after_an_error_and_then_fails(cli, social, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(SCRIPT))
    outcome = cli("shell", social)
    assert outcome.out == 'tag,text\njazz,";"\nvariable,id,space\nc,lima,City\nn\n1\n2\n'
    assert (outcome.status, outcome.err) == (1, "error: there is no command :frmat; did you mean format?\n")


@pytest.mark.parametrize(
    ("text", "is_query", "is_closed"),
    [
        ("(a)-->(b)", False, True),
        ("match (a) return a", True, True),
        ("MATCH (a:Return) WHERE a.return = 'RETURN (' // RETURN", False, True),
        ("MATCH (a) WHERE EXISTS { MATCH (a)-->(b) RETURN b }", False, True),
        ("MATCH (a {name: 'x", False, False),
        ("?select <http://x/#ask> :describe", False, True),
        ("PREFIX x: <http://x/#> select * { ?s ?p '}'", True, False),
        ("{ SELECT ?s { ?s ?p ?o } }", False, True),
    ],
)
def test_outline(text, is_query, is_closed):
    assert outline(text)[:2] == (is_query, is_closed)


@pytest.mark.parametrize(
    ("store", "before", "word", "expected"),
    [
        ("social", "(p:", "p", ["Person", "Post"]),
        ("social", "(p)-[:KNOWS|", "LI", ["LIKES", "LIVES_IN"]),
        ("social", "(p)-[r {", "", ["since"]),
        ("social", "MATCH (p) RETURN p.", "na", ["name"]),
        ("social", "MATCH (p) ", "ret", ["RETURN"]),
        ("social", ":", "in", ["info"]),
        ("library", "(b:", "My", ["Mystery"]),
        ("library", "SELECT * { ?s rdfs:", "", ["subClassOf"]),
        ("library", "?s :", "bo", ["born", "borrowed"]),
    ],
)
def test_completion(request, store, before, word, expected):
    info = gramsim.open(request.getfixturevalue(store)).info()
    assert completions(info, ["info", "quit"], before, word) == expected

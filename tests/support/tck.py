"""Reads the openCypher TCK, sets each scenario's graph up on a real Neo4j, pulls it, and judges gramsim's answer."""

import re
import textwrap
import warnings
from dataclasses import dataclass, field

from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.syntax.parse import parse
from gramsim.grammar_engine.base.errors import (
    QueryError,
    QuerySyntaxError,
    QueryTimeoutError,
    ResultTooLargeError,
    UnsupportedError,
)
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.support.cypher_rows import answer, comparable
from tests.support.data import data_path

CLAUSES = [
    *(f"clauses/{name}" for name in ("match", "match-where", "return", "return-orderby", "return-skip-limit")),
    *(f"clauses/{name}" for name in ("with", "with-where", "with-orderBy", "with-skip-limit", "union", "unwind")),
    *("expressions/existentialSubqueries", "expressions/pattern"),
    *("useCases/countingSubgraphMatches", "useCases/triadicSelection"),
]
EXPRESSIONS = [
    *(f"expressions/{name}" for name in ("aggregation", "boolean", "comparison", "conditional", "graph", "list")),
    *(f"expressions/{name}" for name in ("literals", "map", "mathematical", "null", "path", "precedence")),
    *(f"expressions/{name}" for name in ("quantifier", "string", "temporal", "typeConversion")),
]
# These change the graph, which a snapshot cannot, or call procedures that each scenario defines for itself.
NOT_RUN = [f"clauses/{name}" for name in ("call", "create", "delete", "merge", "remove", "set")]

_STEP = re.compile(r'^\s*(?:Given|When|Then|And) (.*)\n(?:\s*"""\n((?s:.*?))\s*"""|((?:\s*\|.*\n)+))?', re.MULTILINE)
_TOKEN = re.compile(r"'(?:[^'\\]|\\.)*'|`[^`]*`|<-|->|-?[\w.]+(?:(?<=[eE])[-+]\d+)?|\S")
_WORDS = {"null": None, "true": True, "false": False, "NaN": float("nan"), "Inf": float("inf"), "-Inf": float("-inf")}
# The TCK's errors that the text alone shows. For any other, a query that cannot be parsed is a refusal in disguise.
_FOUND_BY_PARSING = {
    *("UnexpectedSyntax", "InvalidNumberLiteral", "InvalidUnicodeLiteral", "InvalidUnicodeCharacter"),
    *("IntegerOverflow", "FloatingPointOverflow", "InvalidRelationshipPattern", "InvalidClauseComposition"),
    "InvalidParameterUse",
}


@dataclass
class Scenario:
    name: str
    setup: list = field(default_factory=list)
    params: dict = field(default_factory=dict)
    query: str = ""
    expectation: str = ""
    table: list = field(default_factory=list)  # the header, and then the rows, as text


def scenarios(folder):
    """The scenarios in a folder such as `clauses/match`, with each example of an outline on its own."""
    found = []
    for path in sorted((data_path("opencypher-tck") / "features" / folder).glob("*.feature*")):
        text = re.sub(r"^\s*#.*\n", "", path.read_text(encoding="utf-8") + "\n", flags=re.MULTILINE)
        background, *blocks = re.split(r"^\s*Scenario(?: Outline)?: ", text, flags=re.MULTILINE)
        for block in blocks:
            steps, _, examples = block.partition("Examples:")
            header, *rows = _table(examples) or [[], []]
            for number, row in enumerate(rows, 1):
                filled = steps
                for key, value in zip(header, row, strict=True):
                    filled = filled.replace(f"<{key}>", value.replace("|", "\0"))
                name = f"{path.name.split('.')[0]} {block.splitlines()[0]}" + f" #{number}" * bool(examples)
                found.append(_scenario(name, background + "\n" + filled))
    return found


class Tck:
    """Judges scenarios. Each graph is set up and pulled once."""

    def __init__(self, server):
        self.server, self.graphs = server, {}

    def judge(self, scenario):
        """One of passed, refused and wrong, and the reason."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cypher = self.cypher(scenario)
            try:
                names, rows = answer(cypher, scenario.query, scenario.params)
            except UnsupportedError as error:
                return "refused", error.reason
            except QueryError as error:
                return "passed" if _is_expected(scenario, error) else "wrong", error.reason
        if "should be raised" in scenario.expectation:
            return "wrong", f"gave {rows}, but {scenario.expectation}"
        return _compare(scenario, names, rows)

    def cypher(self, scenario):
        """Cypher over the scenario's graph."""
        key = tuple(scenario.setup)
        if key not in self.graphs:
            self.server.run("MATCH (n) DETACH DELETE n") if self.graphs else self.server.clear()
            for statement in scenario.setup:
                self.server.run(statement)
            self.graphs[key] = Cypher(compress(pull(self.server.driver, LoadOptions())))
        return self.graphs[key]


def _is_expected(scenario, error):
    """Whether the error can be the one that the scenario is about, rather than a query that was not understood."""
    expected = re.search(r"should be raised at (.*): (\S+)", scenario.expectation)
    if not expected or isinstance(error, QueryTimeoutError | ResultTooLargeError):
        return False
    if "must end in RETURN" in error.reason:
        return False
    try:
        parse(scenario.query)
    except QuerySyntaxError:
        return expected[2] in _FOUND_BY_PARSING
    return True


def _compare(scenario, names, rows):
    header, *expected = scenario.table or [names]
    if sorted(header) != sorted(names):
        return "wrong", f"gave the columns {names}, not {header}"
    loose, arrange = (
        "ignoring element order" in scenario.expectation,
        list if "in order" in scenario.expectation else sorted,
    )
    ours = arrange(comparable(dict(zip(names, row, strict=True)), unordered_lists=loose) for row in rows)
    theirs = [dict(zip(header, map(_value, row), strict=True)) for row in expected]
    theirs = arrange(comparable(row, unordered_lists=loose) for row in theirs)
    return ("passed", "") if ours == theirs else ("wrong", f"gave {ours}, not {theirs}")


def _scenario(name, text):
    scenario = Scenario(name)
    for step, block, table in _STEP.findall(text):
        block = textwrap.dedent(block).replace("\0", "|")
        if named := re.fullmatch(r"the (\S+) graph", step):
            script = data_path("opencypher-tck") / "graphs" / named[1] / f"{named[1]}.cypher"
            scenario.setup.append(script.read_text(encoding="utf-8"))
        elif step.startswith("having executed"):
            scenario.setup.append(block)
        elif step.startswith("parameters are"):
            scenario.params = {key: _value(value) for key, value in _table(table)}
        elif step.startswith("executing query"):
            scenario.query = block or step.partition(":")[2]
        elif not scenario.expectation and (step.startswith("the result") or "should be raised" in step):
            scenario.expectation, scenario.table = step, _table(table)
    return scenario


def _table(text):
    lines = [line.strip() for line in text.splitlines() if line.strip().startswith("|")]
    rows = [re.findall(r"((?:\\.|[^|\\])*)\|", line[1:]) for line in lines]
    return [[re.sub(r"\\([|\\])", r"\1", cell.strip()).replace("\0", "|") for cell in row] for row in rows]


def _value(text):
    """A value in the TCK's notation, in the form that `plain` gives."""
    tokens = _TOKEN.findall(text)[::-1]

    def take(expected):
        return bool(tokens) and tokens[-1] == expected and tokens.pop()

    def until(closer, read):
        items = []
        while not take(closer):
            items.append(read())
            take(",")
        return items

    def entity(kind):
        names = []
        while take(":"):
            names.append(tokens.pop().strip("`"))
        properties = value() if tokens[-1] == "{" else {}
        tokens.pop()
        return kind, sorted(names) if kind == "node" else names[0], properties

    def step():
        direction, link = "<-" if tokens.pop() == "<-" else "->", value()
        tokens.pop()
        return direction, link, value()

    def value():
        token = tokens.pop()
        if token == "(":
            return entity("node")
        if token == "[":
            return entity("relationship") if tokens[-1] == ":" else until("]", value)
        if token == "{":
            return dict(until("}", lambda: (tokens.pop().strip("`"), take(":") and value())))
        if token == "<":
            return "path", value(), *(part for found in until(">", step) for part in found)
        if token[0] == "'":
            return re.sub(r"\\(.)", lambda found: {"n": "\n", "t": "\t"}.get(found[1], found[1]), token[1:-1])
        return _WORDS[token] if token in _WORDS else float(token) if re.search("[.eE]", token) else int(token)

    return value()

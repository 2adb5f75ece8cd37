"""Seeded random queries over the names that `random_graph` uses. Each has one right answer, up to row order."""

import random
import re
from typing import NamedTuple

_LABEL_TESTS = [":A", ":A", ":B", ":A&B", ":A|C", ":!A", ":%"]
_LABELS = [""] * 20 + _LABEL_TESTS
_TYPES = ["", "", "", "", ":R", ":R", ":S", ":T", ":R|S", ":R|S", ":S|T", ":!R"]
_LENGTHS = ["*1..2", "*0..1", "*2", "*0..2", "*..3", "*2..3", "*0"]
_OPERATORS = ["=", "<>", "<", "<=", ">", ">="]
_SUBQUERY_ENDINGS = [
    "RETURN DISTINCT {0} AS {1}",
    "RETURN count({0}) AS {1}",
    "RETURN {0} AS {1} SKIP 1",
    "WITH count({0}) AS {1} WHERE {1} < 2 RETURN {1}",
]
_SPARE_TEXT = (
    "( ) [ ] { } , . : | * .. - > < = $p null 0 -1 1.5 'a' `b` v1 v2 AS DISTINCT NOT AND OR IN IS WITH MATCH RETURN "
    "OPTIONAL WHERE UNION UNWIND ORDER BY SKIP LIMIT SET REMOVE MERGE EXISTS COUNT COLLECT CASE WHEN THEN END count "
    "collect(v1) count(*) rand() 9223372036854775807 ; ' /* \\ é"
)
_SPARE_TOKENS = _SPARE_TEXT.split()


class RandomQuery(NamedTuple):
    text: str
    ordered: bool


def random_query(seed):
    """A query that ends in RETURN."""
    return _Writer(random.Random(seed)).query()


def random_pattern(seed):
    """MATCH clauses, and the names of their node variables."""
    writer = _Writer(random.Random(seed))
    text = " ".join(writer.match() for _ in range(writer.rng.choice([1, 1, 2])))
    return text, writer.of_kind("node")


def mutated_query(data):
    """A random query with some tokens dropped, repeated or replaced, all as the bytes of `data` say."""
    tokens = re.findall(r"\w+|'\w*'|<>|<=|>=|\.\.|\S", random_query(bytes(data[:3])).text)
    for action, place, choice in zip(data[3::3], data[4::3], data[5::3], strict=False):
        place %= len(tokens) + 1
        new = [[], [_SPARE_TOKENS[choice % len(_SPARE_TOKENS)]], tokens[choice % (len(tokens) + 1) :][:1]][action % 3]
        tokens[place : place + action // 3 % 2] = new
    return " ".join(tokens)


class _Writer:
    def __init__(self, rng):
        self.rng, self.scope, self.made = rng, {}, 0
        self.links = 4  # how many more relationships the query may have, which bounds its rows
        self.is_optional = False
        self.quantifies = self.chance(0.15)  # Neo4j does not take `*2` and `{2}` in one clause

    def chance(self, probability):
        return self.rng.random() < probability

    def of_kind(self, *kinds):
        return [name for name, kind in self.scope.items() if kind in kinds]

    def fresh(self, kind):
        self.made += 1
        self.scope[f"v{self.made}"] = kind
        return f"v{self.made}"

    def query(self):
        if self.chance(0.06):
            return RandomQuery(self.rng.choice([" UNION ", " UNION ALL "]).join(self.branch() for _ in "ab"), False)
        body = self.body()
        text, ordered = self.projection("RETURN")
        return RandomQuery(f"{body} {text}", ordered)

    def branch(self):
        self.scope, self.links = {}, 2
        return f"{self.body()} RETURN {self.number()} AS a, {self.number()} AS b"

    def body(self):
        clauses = [self.unwind()] if self.chance(0.12) else []
        clauses.append(self.match("OPTIONAL " * self.chance(0.05)))
        for _ in range(self.rng.choice([0, 0, 1, 1, 2, 3])):
            choice = self.rng.choice(
                ["match", "match", "optional", "optional", "with", "with", "with", "unwind", "call"]
            )
            if choice == "with":
                clauses.append(self.projection("WITH")[0] + self.where(0.3))
            elif choice == "call":
                clauses.append(self.call())
            elif choice == "unwind":
                clauses.append(self.unwind())
            elif self.links > 0:
                clauses.append(self.match("OPTIONAL " * (choice == "optional")))
        return " ".join(clauses)

    def call(self):
        outer, links = self.scope, self.links
        imported = {name: kind for name, kind in outer.items() if self.chance(0.7)}
        names, by_with = ", ".join(imported), self.chance(0.4)
        start, branches = f"WITH {names} " * (by_with and bool(names)), []
        for _ in range(self.rng.choice([1, 1, 1, 2])):
            self.scope, self.links = dict(imported), 1
            branches.append((start + self.match(), self.scope))
        if len(branches) == 1:
            ending, _ = self.projection("RETURN")
            body = f"{branches[0][0]} {ending}"
        else:
            self.scope = {}
            column, returned, parts = self.fresh("number"), self.scope, []
            for text, self.scope in branches:
                parts.append(f"{text} RETURN {self.number()} AS {column}")
            body, self.scope = self.rng.choice([" UNION ", " UNION ALL "]).join(parts), returned
        self.scope, self.links = outer | self.scope, links - 1
        return f"{'OPTIONAL ' * self.chance(0.3)}CALL {'' if by_with else f'({names})'} {{ {body} }}"

    def unwind(self):
        sources = [("[0, 1, 1, null, 2.0]", "mixed"), ("[1, 2, 3]", "number")]
        sources += [(name, "relationship") for name in self.of_kind("trail")]
        sources += [(f"nodes({name})", "node") for name in self.of_kind("path")]
        source, kind = self.rng.choice(sources)
        return f"UNWIND {source} AS {self.fresh(kind)}"

    def match(self, prefix=""):
        earlier = self.of_kind("relationship")
        paths = [self.path(earlier) for _ in range(self.rng.choice([1, 1, 1, 2]))]
        self.is_optional = bool(prefix)
        return f"{prefix}MATCH {', '.join(paths)}{self.where(0.55)}"

    def path(self, earlier, names=True):
        text = self.node(0.8, names)
        for _ in range(self.rng.choice([0, 1, 1, 1, 2, 2, 3]) if self.links > 0 else 0):
            if self.links > 0:
                self.links -= 1
                reusable = len(earlier)
                text += self.link(earlier, names)
                # Neo4j may take a relationship from an earlier clause for a self-loop, so its far end is a new node.
                text += self.node(0.2 * (len(earlier) == reusable), names)
        return f"{self.fresh('path')} = {text}" if names and self.chance(0.12) else text

    def node(self, reuse, names=True):
        known = self.of_kind("node")
        if known and self.chance(reuse):
            return f"({self.rng.choice(known)}{self.rng.choice(_LABELS) if self.chance(0.1) else ''})"
        name = self.fresh("node") if names and (not known or self.chance(0.7)) else ""
        return f"({name}{self.rng.choice(_LABELS)}{self.map(0.06)})"

    def map(self, probability):
        return f" {{n: {self.rng.choice(['0', '1', '2', *self.of_kind('number', 'mixed')])}}}" * self.chance(
            probability
        )

    def link(self, earlier, names, may_quantify=True):
        left, right = self.rng.choice([("-", "->"), ("<-", "-"), ("-", "-")])
        types, length, quantifier = self.rng.choice(_TYPES), "", ""
        if self.chance(0.2) and types != ":!R" and not self.quantifies:
            self.links -= 1
            length = self.rng.choice(_LENGTHS)
        elif names and may_quantify and self.quantifies and self.chance(0.3):
            quantifier = self.rng.choice(["{1,2}", "{,1}", "{2}"])
        if earlier and not (length or quantifier) and self.chance(0.3):
            name = earlier.pop()
        else:
            name = (
                self.fresh("trail" if length or quantifier else "relationship") if names and self.chance(0.35) else ""
            )
        return f"{left}[{name}{types}{length}{self.map(0.05)}]{right}{quantifier}"

    def where(self, probability):
        if not self.chance(probability):
            return ""
        return " WHERE " + " AND ".join(self.condition() for _ in range(self.rng.choice([1, 1, 2])))

    def number(self):
        choices = [f"{name}.n" for name in self.of_kind("node", "relationship")] + self.of_kind("number")
        choices += [f"size({name})" for name in self.of_kind("trail")]
        choices += [f"length({name})" for name in self.of_kind("path")]
        return self.rng.choice(choices or ["1"])

    def value(self):
        mixed = [f"{name}.x" for name in self.of_kind("node", "relationship")] + self.of_kind("mixed")
        return self.rng.choice(mixed) if mixed and self.chance(0.3) else self.number()

    def condition(self):
        nodes, operator = self.of_kind("node"), self.rng.choice(_OPERATORS)
        makers = [
            lambda: f"{self.value()} {operator} {self.rng.choice(['0', '1', '2', '1.0', repr('a')])}",
            lambda: f"{self.value()} {operator} {self.value()}",
            lambda: f"{self.value()} = {self.value()}",
            lambda: f"{self.value()} IS {'NOT ' * self.chance(0.5)}NULL",
            lambda: f"{self.number()} + {self.number()} IN [1, 2, 3, null]",
            lambda: f"({self.condition()} OR {self.condition()})",
            lambda: f"NOT ({self.condition()})",
        ]
        makers += [
            lambda: f"{self.rng.choice(nodes)} {self.rng.choice(['=', '<>', '<>'])} {self.rng.choice(nodes)}",
            lambda: self.rng.choice(nodes) + self.rng.choice(_LABEL_TESTS),
            lambda: f"{'NOT ' * self.chance(0.5)}{self.node(1)}{self.link([], False)}{self.node(0.6, False)}",
            lambda: f"{'NOT ' * self.chance(0.5)}{self.node(1)}{self.link([], False)}{self.node(0.6, False)}",
            lambda: f"{'NOT ' * self.chance(0.4)}{self.subquery('EXISTS')}",
            lambda: f"{self.subquery('COUNT')} {operator} 1",
        ] * bool(nodes)
        lists = self.of_kind("trail") + [f"relationships({name})" for name in self.of_kind("path")]
        lists += [f"nodes({name})" for name in self.of_kind("path")]
        makers += [
            lambda: f"{self.rng.choice(['all', 'none', 'any'])}(e IN {self.rng.choice(lists)} WHERE e.n {operator} 1)"
        ] * (3 * bool(lists))
        return self.rng.choice(makers)()

    def subquery(self, kind):
        scope, links = dict(self.scope), self.links
        self.links = 2
        pattern = self.node(0.9) + self.link([], True, kind != "list") + self.node(0.25) + self.where(0.3)
        if kind == "list":
            text = f"size([{pattern} | {self.number()}])"
        elif kind == "COLLECT":
            text = f"COLLECT {{ MATCH {pattern} RETURN {self.number()} AS c{self.made} ORDER BY c{self.made} LIMIT 2 }}"
        elif self.chance(0.25) and not self.is_optional:  # there Neo4j overlooks the RETURN
            ending = self.rng.choice(_SUBQUERY_ENDINGS)
            text = f"{kind} {{ MATCH {pattern} {ending.format(self.number(), f'c{self.made}')} }}"
        else:
            text = f"{kind} {{ {pattern} }}"
        self.scope, self.links = scope, links
        return text

    def item(self):
        if self.of_kind("node") and self.chance(0.12):
            kind = self.rng.choice(["COUNT", "list", "EXISTS", "COLLECT"])
            return self.subquery(kind), "number" if kind in ("COUNT", "list") else "other"
        if self.scope and self.chance(0.6):
            return self.rng.choice(list(self.scope.items()))
        return self.number(), "number"

    def aggregate(self):
        distinct, subject = "DISTINCT " * self.chance(0.4), self.rng.choice([*self.scope, self.value()])
        function = self.rng.choice(["sum", "min", "max"])
        forms = ["count(*)", f"count({distinct}{subject})", f"count({distinct}{subject})"]
        forms += [f"{function}({distinct}{self.number()})", f"size(collect({distinct}{subject}))"]
        return self.rng.choice(forms), "number"

    def projection(self, word):
        aggregates = [self.aggregate() for _ in range(self.rng.choice([0, 0, 0, 1, 1, 2]))]
        items = [self.item() for _ in range(self.rng.choice([0, 1, 1, 2] if aggregates else [1, 1, 2, 3]))] + aggregates
        self.scope = {}
        columns = ", ".join(f"{text} AS {self.fresh(kind)}" for text, kind in items)
        text = f"{word} {'DISTINCT ' * self.chance(0.35)}{columns}"
        if set(self.scope.values()) - {"number", "node"} or not self.chance(0.3):
            return text, False
        keys = [name + ".id" * (kind == "node") + " DESC" * self.chance(0.4) for name, kind in self.scope.items()]
        window = self.rng.choice(["", " LIMIT 3", " SKIP 1 LIMIT 5", " SKIP 2"])
        return f"{text} ORDER BY {', '.join(keys)}{window}", True

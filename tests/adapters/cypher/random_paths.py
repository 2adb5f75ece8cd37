"""Seeded random shortest paths, path selectors and quantified paths, over the names that `random_graph` uses."""

import random
from typing import NamedTuple

_SELECTORS = ["SHORTEST 1", "ANY SHORTEST", "ALL SHORTEST", "SHORTEST 2", "SHORTEST 3 PATHS", "SHORTEST 2 GROUPS"]
_QUANTIFIERS = ["+", "+", "*", "{1,2}", "{,2}", "{2,}", "{2}", "{1,4}"]
_LENGTHS = ["*", "*", "*0..", "*..2", "*0..3", "*1..1", ""]
_TYPES = ["", "", "", ":R", ":R|S", ":S|T"]
_STARTS = ["", "", "", "MATCH (a) ", "MATCH (b:A) ", "MATCH (a), (b) ", "MATCH (a)-->(b) ", "MATCH (a)--(c) WITH * "]


class RandomPath(NamedTuple):
    """Clauses that bind the ends `a` and `b` and the path `p`."""

    text: str
    every: str  # the same without choosing among the paths
    has_ties: bool  # whether the systems may choose different paths
    inner: list[str]  # expressions for the ids of its other variables


def random_path(seed):
    writer = _Writer(random.Random(seed))
    return writer.rng.choice([writer.legacy, writer.selected, writer.selected, writer.quantified])()


class _Writer:
    def __init__(self, rng):
        self.rng, self.inner, self.made = rng, [], 0
        self.start = rng.choice(_STARTS) + "UNWIND [0, 1] AS k " * self.chance(0.15)
        self.word = "OPTIONAL MATCH" if self.start and self.chance(0.25) else "MATCH"

    def chance(self, probability):
        return self.rng.random() < probability

    def value(self):
        return "k" if "AS k" in self.start and self.chance(0.6) else self.rng.choice("012")

    def test(self, name):
        return f"coalesce({name}.n, 1) {self.rng.choice(['<>', '<>', '>=', '<='])} {self.value()}"

    def node(self, name=""):
        where = f" WHERE {self.test(name)}" * (bool(name) and self.chance(0.15))
        return f"({name}{self.rng.choice([':A', ':!B', ':A|B', *[''] * 9])}{where})"

    def ends(self):
        return self.node("a") if self.chance(0.7) else f"(a {{id: {self.value()}}})", self.node("b")

    def arrow(self, inside):
        return self.rng.choice(["-[{}]->", "<-[{}]-", "-[{}]-"]).format(inside)

    def named(self, is_list):
        if self.chance(0.5):
            return ""
        self.made += 1
        self.inner.append(f"[e IN v{self.made} | e.id]" if is_list else f"v{self.made}.id")
        return f"v{self.made}"

    def hop(self, is_list):
        name = self.named(is_list)
        return self.arrow(
            name + self.rng.choice(_TYPES) + f" WHERE {self.test(name)}" * (bool(name) and self.chance(0.3))
        )

    def repetition(self):
        names = [self.named(True) for _ in range(self.rng.choice([2, 2, 2, 3]))]
        text = self.node(names[0]) + "".join(self.hop(True) + self.node(name) for name in names[1:])
        where = f" WHERE {names[0]}.id <> {names[-1]}.id + 1" * (bool(names[0] and names[-1]) and self.chance(0.5))
        return f"({text}{where}){self.rng.choice(_QUANTIFIERS)}"

    def pattern(self):
        first, last = self.ends()
        makers = [self.repetition, self.repetition, lambda: self.hop(True) + self.rng.choice(_QUANTIFIERS)]
        text = first + self.rng.choice(makers)()
        if self.chance(0.4):
            middle = self.node(self.named(False)) if self.chance(0.9) else "(a)"
            text += middle + self.rng.choice([*makers, lambda: self.hop(False), lambda: self.hop(False)])()
        return text + last

    def condition(self, path):
        return self.rng.choice(
            [
                f"all(e IN nodes({path}) WHERE {self.test('e')})",
                f"none(e IN relationships({path}) WHERE {self.test('e')})",
                f"any(e IN nodes({path}) WHERE e.n = {self.value()})",
                f"length({path}) {self.rng.choice(['>', '<', '<=', '<>'])} {self.rng.choice('123')}",
            ]
        )

    def legacy(self):
        function, (first, last) = self.rng.choice(["shortestPath", "allShortestPaths"]), self.ends()
        length = self.rng.choice(_LENGTHS)
        pattern = first + self.arrow(self.rng.choice(_TYPES) + length) + last
        where = " WHERE a <> b" + f" AND {self.condition('p')}" * self.chance(0.5)
        where *= "0" not in length or self.chance(0.5)
        head = f"{self.start}{self.word} p = "
        return RandomPath(f"{head}{function}({pattern}){where}", head + pattern + where, function[0] == "s", [])

    def selected(self):
        pattern, selector, head = self.pattern(), self.rng.choice(_SELECTORS), f"{self.start}{self.word} p = "
        before = self.condition("q") if self.chance(0.3) else ""
        every = head + pattern + f" WHERE {before.replace('(q)', '(p)')}" * bool(before)
        text = f"{head}{selector} {f'(q = {pattern} WHERE {before})' if before else pattern}"
        text += self.rng.choice(["", "", " WHERE a <> b", " WHERE length(p) > 1"])
        return RandomPath(text, every, not ("ALL" in selector or "GROUPS" in selector), self.inner)

    def quantified(self):
        more = self.rng.choice(["", "", ", (b)-->(d)", ", (d)-[:R]-(a)"])
        text = f"{self.start}{self.word} p = {self.pattern()}{more}" + f" WHERE {self.condition('p')}" * self.chance(
            0.4
        )
        return RandomPath(text, text, False, self.inner)

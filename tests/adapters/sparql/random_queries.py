"""Seeded random datasets and queries over one small vocabulary."""

import random

NODES = [f":n{i}" for i in range(7)]
PREDICATES = [":p", ":q", ":r"]
CLASSES = [":A", ":B"]
GRAPHS = [":g", ":h", ":n0"]
NUMBERS = ["0", "1", "2", "3", "-4", "1.5", "2.25", '"2"^^xsd:double', '"0.5"^^xsd:double']
TEXTS = ['"a"', '"ab"', '"B"', '""', '"a"@en', '"b"@fr']
OTHERS = ["true", "false", '"2020-02-29"^^xsd:date', '"2021-01-01"^^xsd:date']
VARIABLES = ["?a", "?b", "?c", "?d"]


def random_dataset(seed):
    """TriG in which `:v` leads to numbers, `:t` to strings and `:x` to anything."""
    rng = random.Random(seed)

    def triple():
        predicate = rng.choice([*PREDICATES, *PREDICATES, "a", ":v", ":t", ":x"])
        objects = {"a": CLASSES, ":v": NUMBERS, ":t": TEXTS, ":x": NUMBERS + TEXTS + OTHERS + NODES + PREDICATES}
        return f"{rng.choice([*NODES, *NODES, ':p'])} {predicate} {rng.choice(objects.get(predicate, NODES))} ."

    text = " ".join(triple() for _ in range(rng.randint(15, 60))) + " ".join(f"{n} :x {n} ." for n in NODES)
    for graph in GRAPHS if seed % 2 else ():
        text += f" {graph} {{ {' '.join(triple() for _ in range(rng.randint(1, 20)))} }}"
    return text


class Queries:
    """Each call of `query` gives the next random SELECT."""

    def __init__(self, seed):
        self.rng, self.made = random.Random(seed), 0

    def pick(self, *options):
        found = self.rng.choice(options)
        return found() if callable(found) else found

    def variable(self):
        return self.pick(*VARIABLES)

    def fresh(self):
        self.made += 1
        return f"?z{self.made}"

    def path(self, depth=2):
        if not depth:
            return self.pick(*PREDICATES)
        first, second = self.path(self.rng.randrange(depth)), self.path(self.rng.randrange(depth))
        return self.pick(
            f"({first}/{second})", f"(^{first})", f"({first}*)", f"({first}+)", f"({first}?)", f"(({first}|{second})+)",
            f"(({first}/{second})*)", "((!(:p|:x|^:q))+)",
        )  # fmt: skip

    def triple(self, paths):
        subject = self.pick(*VARIABLES * 3, self.pick(*NODES))
        target = self.pick(*VARIABLES * 3, self.pick(*NODES), "[]")
        return self.pick(
            *[f"{subject} {self.pick(*PREDICATES)} {target} ."] * 5,
            f"{subject} {self.pick(':v', ':t', ':x')} {self.variable()} .",
            f"{subject} {self.pick(':v', ':t', ':x')} {self.variable()} .",
            f"{subject} a {self.pick(*CLASSES, self.variable())} .",
            f"{subject} {self.pick('?e', self.variable())} {target} .",
            f"{subject} {self.path() if paths else ':p/:q'} {target} .",
        )

    def value(self):
        return self.pick(
            self.variable, self.variable, self.variable, self.pick(*NUMBERS), self.pick(*TEXTS), self.pick(*NODES),
            lambda: f"({self.variable()} {self.pick(*'+-*')} {self.pick(self.variable, *NUMBERS)})",
            lambda: f"{self.pick('STR', 'LANG', 'STRLEN', 'UCASE', 'ABS', 'DATATYPE')}({self.variable()})",
            lambda: f"COALESCE({self.variable()}, {self.value()})",
        )  # fmt: skip

    def condition(self, depth, paths):
        comparison = self.pick("=", "!=", "!=", "<", "<=", ">", ">=")
        simple = [
            lambda: f"{self.variable()} {self.pick('=', '!=')} {self.pick(self.variable, *NODES[:2])}",
            # Oxigraph holds any term to be `<=` itself, where SPARQL has an error for one without an order.
            lambda: f"{self.variable()} {self.pick('=', '!=', '<', '>')} {self.value()}",
            lambda: f"{self.variable()} {comparison} {self.pick(*NUMBERS)}",
            lambda: f"STR({self.variable()}) {comparison} STR({self.variable()})",
            lambda: f"{self.pick('BOUND', '!BOUND', 'isIRI', 'isLiteral', 'isNumeric')}({self.variable()})",
            lambda: f"{self.variable()} {self.pick('IN', 'NOT IN')} ({self.pick(*NODES)}, {self.pick(*NODES, '2')})",
            lambda: f"{self.pick('CONTAINS', 'STRENDS', 'REGEX')}(STR({self.variable()}), {self.pick(*TEXTS[:4])})",
        ]
        nested = [
            lambda: f"({self.condition(depth - 1, paths)}) {self.pick('&&', '||')} ({self.condition(0, paths)})",
            lambda: f"{self.pick('', 'NOT')} EXISTS {{ {self.triples(False)} }}",
            lambda: f"{self.pick('', 'NOT')} EXISTS {{ {self.triples(False)} FILTER({self.condition(0, paths)}) }}",
        ]
        return self.pick(*simple, *(nested if depth else []))

    def triples(self, paths):
        return " ".join(self.triple(paths) for _ in range(self.pick(1, 1, 1, 2, 2, 3)))

    def values(self):
        names = self.rng.sample(VARIABLES, self.pick(1, 1, 2))
        rows = (" ".join(self.pick(*NODES, "UNDEF") for _ in names) for _ in range(self.pick(1, 2, 3, 4)))
        return f"VALUES ({' '.join(names)}) {{ {' '.join(f'({row})' for row in rows)} }}"

    def inference(self):
        """Branches that differ only in classes and predicates."""
        subject, target = self.variable(), self.pick(*VARIABLES, *NODES[:2])
        choices = [(self.pick(*CLASSES), self.pick(*PREDICATES)) for _ in range(self.pick(2, 3, 5))]
        form = self.pick("{{ {0} a {1} }}", "{{ {0} a {1} ; {2} {3} }}", "{{ {0} {2} {3} }}")
        return " UNION ".join(form.format(subject, kind, predicate, target) for kind, predicate in choices)

    def group(self, depth, paths=True):
        def below():
            return self.group(depth - 1, paths)

        flat = [lambda: self.triples(paths), lambda: f"FILTER({self.condition(1, paths)})"]
        nested = [
            lambda: f"OPTIONAL {below()}",
            lambda: f"OPTIONAL {below()}",
            lambda: f"{below()} UNION {below()}",
            lambda: f"OPTIONAL {{ {self.triples(False)} }} FILTER(!BOUND({self.variable()}))",
            lambda: f"{{ {self.triples(False)} }} UNION {{ {self.triples(False)} }}",
            lambda: f"MINUS {below()}",
            lambda: f"GRAPH {self.pick('?g', '?g', *GRAPHS)} {{ {self.triples(False)} }}",
            lambda: f"GRAPH {self.pick('?g', *GRAPHS)} {{ {self.triples(paths)} OPTIONAL {{ {self.triple(False)} }} }}",
            lambda: f"BIND({self.value()} AS {self.fresh()})",
            lambda: f"{{ {self.query(depth - 1)} }}",
            self.values,
            self.inference,
            self.inference,
            below,
        ]
        parts = [self.pick(*flat, *(nested if depth else [])) for _ in range(self.pick(0, 1, 1, 2))]
        return f"{{ {self.triples(paths)} {' '.join(parts)} }}"

    def aggregate(self):
        """Oxigraph's COUNT of an expression is unbound after one error, where SPARQL leaves that row out."""
        function = self.pick("COUNT", "COUNT", "SUM", "AVG")
        operand = self.pick(self.variable, f"DISTINCT {self.variable()}", *[self.value] * 2 * (function != "COUNT"))
        argument = self.pick("COUNT(*)", f"{function}({operand})")
        return f"({argument} AS {self.fresh()})"

    def query(self, depth=2):
        names, where = " ".join(self.rng.sample(VARIABLES, self.pick(1, 1, 2, 3))), self.group(depth)
        return self.pick(
            f"SELECT * {where}",
            f"SELECT {names} {where}",
            f"SELECT DISTINCT {names} {where}",
            f"SELECT {self.aggregate()} {where}",
            f"SELECT {names} {self.aggregate()} {self.aggregate()} {where} GROUP BY {names}",
        )

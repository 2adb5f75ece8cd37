"""The paper's Figure 2 on sets of grammar path suffixes, as written, reading the grammar from its printed form.

A suffix is a tuple of steps, such as ("N2/1", "N1/2", "d").
"""

import re


def is_suffix(short, long):
    return len(short) <= len(long) and long[len(long) - len(short) :] == short


def parse_suffix(text):
    return tuple(text.split(":"))


class PaperGrammar:
    def __init__(self, lines):
        self.rules, self.edges = {}, []
        for line in lines:
            if "=>" in line:
                name, body = line.split(" =>")
                self.rules[name] = [node.split(":")[1] for node in body.split()]
            elif found := re.fullmatch(r"\((\S+), (\S+)\) (\S+)", line):
                self.edges.append((parse_suffix(found[1]), found[3].strip("`"), parse_suffix(found[2])))
        self.terminals = {label for body in self.rules.values() for label in body} - set(self.rules)

    def one_step_extensions(self, suffix):
        first = suffix[0].split("/")[0]
        calls = [(name, i) for name, body in self.rules.items() for i, label in enumerate(body, 1) if label == first]
        return {(f"{name}/{i}", *suffix) for name, i in calls}

    def paths(self, suffix):
        """rep(): the whole grammar paths that end in `suffix`."""
        if suffix[0].startswith("S/"):
            return {suffix}
        return {path for longer in self.one_step_extensions(suffix) for path in self.paths(longer)}

    def derived_edges(self):
        return [
            (path, kind, path[: len(path) - len(left)] + right)
            for left, kind, right in self.edges
            for path in self.paths(left)
        ]

    def pre(self, suffixes, kind, backward):
        found = set()
        for left, edge_kind, right in self.edges:
            if backward:
                left, right = right, left
            for suffix in suffixes if edge_kind == kind else ():
                if is_suffix(suffix, right):
                    found.add(left)
                elif is_suffix(right, suffix):
                    found.add(suffix[: len(suffix) - len(right)] + left)
        return {one for one in found if not any(other != one and is_suffix(other, one) for other in found)}

    def difference(self, suffixes, removed):
        """δ."""
        waiting, kept = set(suffixes), set()
        while waiting:
            suffix = waiting.pop()
            if any(is_suffix(gone, suffix) for gone in removed):
                continue
            if any(is_suffix(suffix, gone) for gone in removed):
                waiting |= self.one_step_extensions(suffix)
            else:
                kept.add(suffix)
        return kept

    def simulate(self, labels, edges, dual):
        """`labels` has each pattern node's terminals, and `edges` are (source, type, target)."""
        arcs = [(one, kind, other, False) for one, kind, other in edges]
        arcs += [(other, kind, one, True) for one, kind, other in edges if dual]
        sim, old_sim = [{(terminal,) for terminal in terminals} for terminals in labels], [None] * len(labels)
        old_pre = {arc: {(terminal,) for terminal in self.terminals} for arc in arcs}
        while (u := next((u for u in range(len(sim)) if sim[u] != old_sim[u]), None)) is not None:
            old_sim[u] = sim[u]
            for arc in arcs:
                before, kind, after, backward = arc
                if after == u:
                    pre = self.pre(old_sim[u], kind, backward)
                    sim[before] = self.difference(sim[before], self.difference(old_pre[arc], pre))
                    old_pre[arc] = pre
        return sim if all(sim) else [set() for _ in sim]

"""Numbers the terms for reasoning: a graph's nodes, then the predicates and the vocabulary that are no nodes."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Mask, as_ints
from ...grammar_engine.graph.plain import Graph, Ids
from ..rdf.model import BLANK, IRI, RDF

_PREFIXES = {"rdf": RDF, "rdfs": "http://www.w3.org/2000/01/rdf-schema#", "owl": "http://www.w3.org/2002/07/owl#"}


class Terms:
    def __init__(self, graph: Graph, words: Iterable[str]) -> None:
        """`words` are prefixed names, such as `owl:Thing`. Each gets a number, whether the graph has it or not."""
        iris = {word: _PREFIXES[word.partition(":")[0]] + word.partition(":")[2] for word in words}
        names, ids = list(dict.fromkeys([*graph.edge_types, *iris.values()])), graph.ids
        spaces = ids.spaces if IRI in ids.spaces else (*ids.spaces, IRI)
        places = pc.index_in(ids.values, pa.array(names, pa.large_string())).fill_null(-1).to_numpy()
        nodes = np.flatnonzero((places >= 0) & (ids.space == spaces.index(IRI)))
        numbers = dict(zip((names[place] for place in places[nodes]), nodes.tolist(), strict=True))
        more = [name for name in names if name not in numbers]
        numbers |= {name: graph.node_count + place for place, name in enumerate(more)}
        values = pa.concat_arrays([ids.values, pa.array(more, pa.large_string())])
        self.ids = Ids(values, spaces, as_ints(np.append(ids.space, np.full(len(more), spaces.index(IRI)))))
        self.count = len(values)
        self.predicates = [numbers[name] for name in graph.edge_types]
        self.is_iri, self.is_blank = self.are_in([IRI]), self.are_in([BLANK])
        self.is_literal = ~(self.is_iri | self.is_blank)
        self._words = {word: numbers[iri] for word, iri in iris.items()}
        self._prefixes = _PREFIXES | dict(graph.metadata.get("prefixes", {}))
        self._hidden: dict[str, int] = {}

    def __getitem__(self, word: str) -> int:
        """A word's number. One without a prefix is the reasoner's own, and is numbered from `count` on."""
        if ":" in word:
            return self._words[word]
        return self._hidden.setdefault(word, self.count + len(self._hidden))

    def are_in(self, spaces: Iterable[str]) -> Mask:
        wanted = set(spaces)
        return np.array([space in wanted for space in self.ids.spaces], np.bool_)[self.ids.space]

    def text(self, term: int) -> str:
        return str(self.ids.values[term].as_py())

    def space(self, term: int) -> str:
        return self.ids.spaces[int(self.ids.space[term])]

    def shown(self, term: int) -> str:
        """A term as a message spells it."""
        text = self.text(term)
        if self.is_literal[term]:
            return repr(text[:80])
        if self.is_blank[term]:
            return f"_:{text}"
        fitting = [(len(space), prefix) for prefix, space in self._prefixes.items() if text.startswith(space)]
        length, prefix = max(fitting, default=(0, ""))
        shown = f"{prefix}:{text[length:]}" if length else f"<{text}>"
        return shown if shown.isprintable() else repr(shown)[1:-1]

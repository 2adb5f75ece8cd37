"""Keeps count of the nodes that a write leaves out, and says why, and what would help."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from ...grammar_engine.base.arrays import Ints, sorted_set
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.names import Key
from .digests import is_among
from .finder import Search, Skip
from .keys import KeyLookup

_MOST_ADVISED = 5
_NAME_OF_AN_ID = re.compile(r"(?i)(id|key|uri|url)\Z")
_REASONS = {
    Skip.GONE: "gone",
    Skip.NOT_BY_KEY: "that the key does not find, or finds more than once",
    Skip.LOOK_ALIKE: "that look like other nodes, and so are found only while nobody else writes",
    Skip.NO_EVIDENCE: "without a key, which a snapshot of only some properties needs once the database has changed",
    Skip.CHANGED: "that cannot be recognised because {changed} changed since the pull",
    Skip.OUTDATED: "whose new value was computed from {outdated}, which changed since the pull (refresh first)",
    Skip.HOLDS_NEW_VALUE: "that already have the new value of {outdated}, from another client or from a commit whose "
    "answer was lost (check them before you write them again)",
    Skip.LOCKED: "that another transaction kept locked (write again, or raise --lock-timeout)",
}


class Skips:
    """For the ascending `nodes` of a write. A node that any batch skipped counts as skipped."""

    def __init__(self, graph: CompressedGraph, nodes: Ints) -> None:
        self._graph, self._nodes = graph, nodes
        self.reasons = np.zeros(len(nodes), np.uint8)
        self._changed: dict[str, list[Ints]] = defaultdict(list)
        self._outdated: set[str] = set()

    def add(self, search: Search) -> None:
        skipped = ~search.found
        self.reasons[search.places[skipped]] = search.skips[skipped]
        self._outdated |= search.outdated
        for name, nodes in search.changed.items():
            self._changed[name].append(nodes)

    def add_locked(self, nodes: Ints) -> None:
        places = np.searchsorted(self._nodes, nodes)
        self.reasons[places[self.reasons[places] == Skip.NO]] = Skip.LOCKED

    def nodes(self, *reasons: Skip) -> Ints:
        """The nodes that were skipped for one of these reasons, or for any."""
        return self._nodes[np.isin(self.reasons, reasons) if reasons else self.reasons != Skip.NO]

    def explanation(self, keys: Collection[str]) -> str:
        """One line on all the skipped nodes, with the `keys` that would find some of them."""
        often = Counter({name.removeprefix("."): sum(map(len, nodes)) for name, nodes in self._changed.items()})
        names = {
            "changed": _listed([name for name, _ in often.most_common()]),
            "outdated": _listed(sorted(self._outdated)),
        }
        counts = np.bincount(self.reasons, minlength=len(Skip))
        parts = [f"{counts[reason]:,} {text.format(**names)}" for reason, text in _REASONS.items() if counts[reason]]
        if keys:
            parts.append(f"{' '.join(f'--key {key}' for key in keys)} would find nodes whatever else in them changes")
        elif counts[[Skip.LOOK_ALIKE, Skip.NO_EVIDENCE, Skip.CHANGED]].any():
            parts.append("no property would serve as --key, so refresh and write while nobody else does")
        return f"skipped {len(self.nodes()):,} of {len(self._nodes):,} nodes: {'; '.join(parts)}"

    def suggested_keys(self, altered: Collection[str]) -> list[str]:
        """Keys for the nodes that were not recognised, as `--key` spells them. `altered` facts cannot serve."""
        nodes = self.nodes(Skip.CHANGED, Skip.NO_EVIDENCE)
        sets, found = self._graph.label_sets_of(nodes), []
        numbers, counts = np.unique(sets, return_counts=True)
        for number in numbers[np.argsort(-counts, kind="stable")[:_MOST_ADVISED]].tolist():
            if key := self._best_key(self._graph.label_sets[number], nodes[sets == number], altered):
                found.append(str(key))
        return list(dict.fromkeys(found))

    def _best_key(self, labels: tuple[str, ...], nodes: Ints, altered: Collection[str]) -> Key | None:
        """The property that singles out most of `nodes` in the snapshot, and was not seen to have changed on them."""
        ranked = []
        for name, values in self._graph.node_properties.items():
            parts = [part for part in values.parts if part.kind in ("string", "integer")]
            if f".{name}" in altered or not any((part.positions(nodes) >= 0).any() for part in parts):
                continue
            steady = nodes[
                ~is_among(nodes, sorted_set(np.concatenate([nodes[:0], *self._changed.get(f".{name}", ())])))
            ]
            for label in [label for label in labels if f":{label}" not in altered] if labels else [None]:
                served = KeyLookup(self._graph, (label,) if label else (), (name,), constrained=False).nodes
                if count := int(is_among(steady, served).sum()):
                    ranked.append(((count, bool(_NAME_OF_AN_ID.search(name)), len(served)), Key(label, (name,))))
        return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (" or more" if len(names) > 3 else "")

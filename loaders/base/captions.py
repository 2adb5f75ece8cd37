"""Tells what a drawing tool writes from what a graph database does, where both use the same words.

To Gephi, vis.js and yEd a node's label is the text on the screen, and an edge's type is Directed or Undirected.
"""

import re
from collections.abc import Collection, Iterable, Sequence

from .column_names import folded

UNDIRECTED = "the graph has undirected edges; each was kept once, so match them without an arrow, as in (a)--(b)"
DIRECTIONS = frozenset({"directed", "undirected", "mutual", "mixed"})

_DRAWING_KEYS = frozenset({"x", "y", "color", "shape", "group", "position", "timeset", "modularityclass", "viz"})
_NAME_KEYS = frozenset({"name", "caption", "displayname", "properties"})
_MANY = 12  # so many nodes with a label each are no schema
_LIST = re.compile(r"[\[{:(]|\w+\(|\w+(;\s*\w+)+$")


def are_captions(values: Sequence[str], keys: Iterable[str], *, is_drawn: bool) -> bool:
    """Whether the first nodes' values under `label` name single nodes, rather than kinds of them.

    `keys` are the nodes' other attributes. `is_drawn` says that something else points to a drawing tool.
    """
    others, distinct = set(map(folded, keys)), set(values)
    words = [value for value in distinct if not _LIST.match(value)]
    if 2 * len(words) <= len(values):
        return False
    if len(values) >= _MANY:
        return True
    if others & _NAME_KEYS or len(distinct) < len(values):
        return False
    return (
        is_drawn
        or bool(others & _DRAWING_KEYS)
        or ("title" not in others and any(" " in word.strip() for word in words))
    )


def is_direction_word(value: str, keys: Iterable[object]) -> bool:
    """Whether an edge's type is its direction. "Directed" is also what someone did to a film, so `keys` must agree."""
    if value.lower() == "undirected":
        return True
    return value in ("Directed", "directed") and any(
        key in ("Type", "Weight", "weight", "Label", "label") for key in keys
    )


def caption_note(source: str, name: str) -> str:
    """Says how the captions were read, and how to have labels instead."""
    return f"{source}: {name!r} holds captions, so it stays a property; --label-column {name} makes labels of it"


def doubt_note(source: str, name: str, values: Collection[str], keys: Iterable[str]) -> str | None:
    """A warning for a few nodes that were taken to have a label each, and have no other name."""
    if len(set(values)) == len(values) > 2 and not set(map(folded, keys)) & _NAME_KEYS:
        return f"{source}: {name!r} gave each node a label of its own; if it holds names, give --label-column none"
    return None

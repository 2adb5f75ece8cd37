"""The names that people give to the columns of plain tables and to the keys of JSON records."""

import re
from collections.abc import Sequence

from .options import LoadOptions

_SIDES = (("source", "target"), ("src", "dst"), ("from", "to"), ("start", "end"))
_SURE_ENDS = (
    *(("source", "target"), ("src", "dst"), ("from", "to"), ("src", "dest"), ("source", "destination")),
    *((one + word, other + word) for word in ("id", "nodeid", "node", "vertex", "vertexid") for one, other in _SIDES),
    *((word + one, word + other) for word in ("id", "nodeid", "node") for one, other in _SIDES),
    *(("src", "tgt"), ("src", "trg"), ("srcid", "destid"), ("sourceid", "destinationid"), ("outv", "inv")),
    *(("node1", "node2"), ("node1id", "node2id"), ("nodeid1", "nodeid2"), ("nodea", "nodeb"), ("vertex1", "vertex2")),
)
_TRIPLES = (  # the ends, where the column for the type is there too
    ("subject", "object", "predicate"),
    ("subjectid", "objectid", "predicateid"),
    ("subject", "object", "relation"),
    ("head", "tail", "relation"),
    ("xid", "yid", "relation"),
)
_LIKELY_ENDS = (  # a table of nodes may have these too, as an event has a start and an end
    *(("start", "end"), ("subject", "object"), ("head", "tail"), ("parent", "child"), ("parentid", "childid")),
    *(("origin", "destination"), ("origin", "dest"), ("sender", "receiver"), ("sender", "recipient"), ("u", "v")),
    *(("id1", "id2"), ("follower", "followee"), ("follower", "followed"), ("followerid", "followeeid")),
    *((one + word, other + word) for word in ("name", "key") for one, other in _SIDES),
)
USUAL_NAMES = {
    "id": ("id", "nodeid", "vertexid"),
    "label": ("labels", "label"),
    "type": ("type", "edgetype", "reltype", "relationshiptype", "relationship", "relation", "label"),
}


def folded(name: str) -> str:
    """A name in lower case, without `_`, `-` and spaces."""
    return re.sub(r"[\s_-]", "", name).casefold()


def words_of(name: str) -> list[str]:
    """`Person1Id` gives person, 1 and id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def find_name(names: Sequence[str], *wanted: str | None) -> int | None:
    """The position of the first of the `wanted` names that is there: exactly, or else when both are folded."""
    near = [folded(name) for name in names]
    for name in filter(None, wanted):
        if name in names:
            return names.index(name)
        if folded(name) in near:
            return near.index(folded(name))
    return None


def find_ends(names: Sequence[str], options: LoadOptions, *, are_edges: bool) -> tuple[int, int, int | None] | None:
    """The positions of an edge's source, its target and, in a triple, its predicate.

    More names count where the rows are known to be edges.
    """
    present = set(map(folded, names))
    candidates = [(*pair, None) for pair in _SURE_ENDS] + [one for one in _TRIPLES if one[2] in present]
    for source, target, predicate in candidates + [(*pair, None) for pair in _LIKELY_ENDS if are_edges]:
        if (options.source_column or source in present) and (options.target_column or target in present):
            one = find_name(names, options.source_column, source)
            other = find_name(names, options.target_column, target)
            if one is not None and other is not None and one != other:
                return one, other, find_name(names, predicate)
    return None

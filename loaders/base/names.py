"""Finds a label or an edge type for a table that has no column for one."""

import re
import shlex
from collections.abc import Collection
from pathlib import Path

from .builder import DEFAULT_TYPE
from .containers import is_sheet
from .header import EDGES, NODES
from .text import plain_stem

_FILLER = re.compile(
    r"nodes?|vertex|vertices|edges?|edgelist|nodelist|rels?|relationships?|links?|headers?|part\d*|\d+|csv|data|graph",
    re.IGNORECASE,
)
_PART_NAME = re.compile(r"(part|data)[-_.]\d.*|[\d_]+|[0-9a-f-]{32,}.*", re.IGNORECASE)
_SHEET_NAME = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad|planilha) ?\d*", re.IGNORECASE)
_EDGE_WORD = re.compile(r"(?<![a-z])(edges?|edge_?list|rels?|relations?(hips?)?|links?|arcs|el|ncol)(?![a-z])")
_NODE_WORD = re.compile(r"(?<![a-z])(nodes?|node_?list|vertex|vertices)(?![a-z])")
_WORD_BREAK = re.compile(r"(?<=[a-z\d])(?=[A-Z])")


def stem_of(path: Path) -> str:
    """A file's name or, for a part as Spark and DuckDB name them, that of its table's folder."""
    if is_sheet(path):
        return path.parent.stem if _SHEET_NAME.fullmatch(path.name) else path.name
    if not _PART_NAME.fullmatch(plain_stem(path)):
        return plain_stem(path)
    return plain_stem(next(folder for folder in path.absolute().parents if "=" not in folder.name))


def side_named(name: str) -> str | None:
    """What a name such as `road_edges.csv` says that its table holds. The last such word counts."""
    text = _WORD_BREAK.sub("_", name).lower()
    found = [
        (word.start(), side)
        for side, words in ((NODES, _NODE_WORD), (EDGES, _EDGE_WORD))
        for word in words.finditer(text)
    ]
    return max(found)[1] if found else None


def label_from(stem: str, space: str) -> str:
    """The ID space, or else the file's name without words such as "nodes" and "part1"; "" if nothing is left."""
    return space or "_".join(_words(stem))


def type_from(stem: str, labels: Collection[str]) -> str:
    """`Person_isLocatedIn_City` gives IS_LOCATED_IN, where Person and City are among `labels`."""
    words, known = _words(stem), {label.casefold() for label in labels}
    if len(words) > 2 and {words[0].casefold(), words[-1].casefold()} <= known:
        words = words[1:-1]
    return "_".join(_WORD_BREAK.sub("_", word).upper() for word in words) or DEFAULT_TYPE


def shell_word(name: str) -> str:
    """A name as it must be typed after an option."""
    return name if re.fullmatch(r"[\w.:-]+", name) else shlex.quote(name)


def _words(stem: str) -> list[str]:
    """In `crimes.nodes.Person`, as the Neo4j Data Importer names files, the first part is the data set."""
    name = re.split(r"\.(?:nodes|relationships)\.", stem)[-1]
    return [word for word in re.split(r"[\s._-]+", name) if word and not _FILLER.fullmatch(word)]

"""Spells a store's RDF terms as N-Triples and Turtle do, and refuses those that they cannot hold."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.graph.plain import Ids
from ...loaders.rdf.model import BLANK, IRI, PLAIN
from ..output.spelling import joined as joined
from ..output.terms import spell_blanks as spell_blanks
from ..output.terms import spell_iris as spell_iris
from ..output.terms import spell_strings as spell_strings

ABSOLUTE_IRI = r"^[A-Za-z][A-Za-z0-9+.-]*:"
UNESCAPED_IRI = ABSOLUTE_IRI + r'[^\x00-\x20<>"{}|^`\\]*$'

_TAG = re.compile(r"@[A-Za-z]+(-[A-Za-z0-9]+)*(--(ltr|rtl))?")
_TEXT = pa.large_string()
_SAFE_PREFIX = re.compile(r"(?:[A-Za-z](?:[A-Za-z0-9_.-]*[A-Za-z0-9_-])?)?")


def spell_terms(ids: Ids, prefixes: Mapping[str, str] | None = None) -> pa.Array:
    """Each term's text. With `prefixes`, from `usable_prefixes`, IRIs are shortened."""
    spelled = ids.values
    tails = [_tail(space, prefixes) for space in ids.spaces]
    iri, blank = (np.array([space == kind for space in ids.spaces], np.bool_)[ids.space] for kind in (IRI, BLANK))
    literal = ~(iri | blank)
    literals = joined(spell_strings(spelled.filter(literal)), pa.array(tails, _TEXT).take(ids.space[literal]))
    pieces = spell_iris(spelled.filter(iri), prefixes), spell_blanks(spelled.filter(blank)), literals
    places = np.empty(len(spelled), np.int64)
    places[np.concatenate([np.flatnonzero(mask) for mask in (iri, blank, literal)])] = np.arange(len(spelled))
    return pa.concat_arrays(pieces).take(places)


def usable_prefixes(prefixes: Mapping[str, str]) -> dict[str, str]:
    """Those that Turtle can declare."""
    return {
        prefix: namespace
        for prefix, namespace in prefixes.items()
        if _SAFE_PREFIX.fullmatch(prefix) and re.fullmatch(UNESCAPED_IRI, namespace)
    }


def refuse_odd_tags(spaces: Iterable[str]) -> None:
    """RDF/XML and JSON-LD files can bring in language tags that the Turtle family has no spelling for."""
    for space in spaces:
        if space.startswith("@") and not _TAG.fullmatch(space):
            raise WriteError(f"the invalid language tag {space[1:]!r} cannot be written as RDF; mend it in the source")


def first_not_matching(texts: pa.Array, pattern: str) -> str | None:
    others = texts.filter(pc.invert(pc.match_substring_regex(texts, pattern)))
    return str(others[0].as_py()) if len(others) else None


def bytes_of(texts: pa.Array) -> bytes:
    """All texts, one after the other."""
    if not len(texts):
        return b""
    offsets = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset :]
    return bytes(texts.buffers()[2][offsets[0] : offsets[len(texts)]])


def _tail(space: str, prefixes: Mapping[str, str] | None) -> str:
    if space in (IRI, BLANK, PLAIN):
        return ""
    return space if space.startswith("@") else f"^^{spell_iris(pa.array([space[2:]], _TEXT), prefixes)[0].as_py()}"

"""Spells columns of RDF terms as N-Triples and Turtle do. A text never leaves its quotes or brackets."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.graph.plain import Ids
from ...loaders.rdf.model import BLANK, IRI, PLAIN

ABSOLUTE_IRI = r"^[A-Za-z][A-Za-z0-9+.-]*:"
UNESCAPED_IRI = ABSOLUTE_IRI + r'[^\x00-\x20<>"{}|^`\\]*$'

_NOT_IN_IRI = r'[\x00-\x20<>"{}|^`\\]'
_TAG = re.compile(r"@[A-Za-z]+(-[A-Za-z0-9]+)*(--(ltr|rtl))?")
_TEXT = pa.large_string()
_NOT_IN_STRING = r'[\x00-\x1f\x7f"\\]'
_SHORT_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_SAFE_NAME = r"[A-Za-z0-9_](?:[A-Za-z0-9_.-]*[A-Za-z0-9_-])?"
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


def spell_iris(iris: pa.Array, prefixes: Mapping[str, str] | None = None) -> pa.Array:
    whole = joined("<", _escaped(iris, _NOT_IN_IRI, {}), ">")
    if not prefixes:
        return whole
    local = pc.replace_substring_regex(iris, r"(?s)^.*[#/:]", "")
    namespaces = pc.replace_substring_regex(iris, r"[^#/:]+$", "")
    prefix = pa.array(prefixes.keys(), _TEXT).take(pc.index_in(namespaces, pa.array(prefixes.values(), _TEXT)))
    short = pc.and_(prefix.is_valid(), pc.match_substring_regex(local, f"^{_SAFE_NAME}$"))
    return pc.if_else(short, joined(prefix, ":", local), whole)


def spell_blanks(labels: pa.Array) -> pa.Array:
    """rdflib allows any label. One that no syntax does is written in hexadecimal, as is one that looks so already."""
    odd = pc.or_(pc.invert(pc.match_substring_regex(labels, f"^{_SAFE_NAME}$")), pc.starts_with(labels, "hex-"))
    if odd.true_count:
        renamed = [f"hex-{label.encode().hex()}" for label in labels.filter(odd).to_pylist()]
        labels = pc.replace_with_mask(labels, odd, pa.array(renamed, _TEXT))
    return joined("_:", labels)


def spell_strings(texts: pa.Array) -> pa.Array:
    return joined('"', _escaped(texts, _NOT_IN_STRING, _SHORT_ESCAPES), '"')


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


def joined(*pieces: Any) -> pa.Array:
    """Columns and constant texts, joined row by row."""
    typed = [pa.scalar(piece, _TEXT) if isinstance(piece, str) else piece for piece in (*pieces, "")]
    return pc.binary_join_element_wise(*typed)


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


def _escaped(texts: pa.Array, forbidden: str, escapes: Mapping[str, str]) -> pa.Array:
    needy = pc.match_substring_regex(texts, forbidden)
    if not needy.true_count:
        return texts
    changed = texts.filter(needy)
    present = map(chr, np.flatnonzero(np.bincount(np.frombuffer(bytes_of(changed), np.uint8))[:128]))
    # The backslash goes first, because every escape adds one.
    for letter in sorted(re.findall(forbidden, "".join(present)), key=lambda letter: letter != "\\"):
        changed = pc.replace_substring(changed, letter, escapes.get(letter, f"\\u{ord(letter):04X}"))
    return pc.replace_with_mask(texts, needy, changed)

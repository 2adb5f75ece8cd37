"""Spells columns of RDF terms as N-Triples and Turtle do. A text never leaves its quotes or brackets."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .spelling import TEXT, bytes_of, joined

_NOT_IN_IRI = r'[\x00-\x20<>"{}|^`\\]'
_NOT_IN_STRING = r'[\x00-\x1f\x7f"\\]'
_SHORT_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_SAFE_NAME = r"[A-Za-z0-9_](?:[A-Za-z0-9_.-]*[A-Za-z0-9_-])?"


def spell_iris(iris: pa.Array, prefixes: Mapping[str, str] | None = None) -> pa.Array:
    whole = joined("<", _escaped(iris, _NOT_IN_IRI, {}), ">")
    if not prefixes:
        return whole
    local = pc.replace_substring_regex(iris, r"(?s)^.*[#/:]", "")
    namespaces = pc.replace_substring_regex(iris, r"[^#/:]+$", "")
    prefix = pa.array(prefixes.keys(), TEXT).take(pc.index_in(namespaces, pa.array(prefixes.values(), TEXT)))
    short = pc.and_(prefix.is_valid(), pc.match_substring_regex(local, f"^{_SAFE_NAME}$"))
    return pc.if_else(short, joined(prefix, ":", local), whole)


def spell_blanks(labels: pa.Array) -> pa.Array:
    """rdflib allows any label. One that no syntax does is written in hexadecimal, as is one that looks so already."""
    odd = pc.or_(pc.invert(pc.match_substring_regex(labels, f"^{_SAFE_NAME}$")), pc.starts_with(labels, "hex-"))
    if odd.true_count:
        renamed = [f"hex-{label.encode().hex()}" for label in labels.filter(odd).to_pylist()]
        labels = pc.replace_with_mask(labels, odd, pa.array(renamed, TEXT))
    return joined("_:", labels)


def spell_strings(texts: pa.Array) -> pa.Array:
    return joined('"', _escaped(texts, _NOT_IN_STRING, _SHORT_ESCAPES), '"')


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

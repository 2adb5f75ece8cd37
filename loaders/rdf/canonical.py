"""Rewrites N-Triples or N-Quads in canonical form. Most lines of a dump have it already, and skip the parser."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph

from ...grammar_engine.base.buffers import offsets_in
from .batch import canonical_text

# Only what is sure to be valid and to be written back as it is. The parser decides everything else.
_PATH_CHARACTERS = r"[\w.~!$&'()*+,;=:@/\x{A0}-\x{D7FF}-]|%[[:xdigit:]]{2}"
_IRI = rf"<[a-z]+://[[:alnum:].-]+(?:/(?:{_PATH_CHARACTERS}|\?)*)?(?:#(?:{_PATH_CHARACTERS})*)?>"
_RESOURCE = rf"(?:{_IRI}|_:[[:alnum:]]+)"
_DATATYPE = r"<http://www\.w3\.org/2001/XMLSchema#[a-rt-z][[:alpha:]]*>"  # any but xsd:string, which is left out
_TEXT = r'"(?:[ !#-\[\]-~\x{A0}-\x{D7FF}]|\\["\\nr])*"'
_TRIPLE = rf"{_RESOURCE} {_IRI} (?:{_RESOURCE}|{_TEXT}(?:@[a-z]{{2,3}}|\^\^{_DATATYPE})?)"
_LINES = {"nt": rf"\A{_TRIPLE} \.\n\z", "nquads": rf"\A{_TRIPLE}(?: {_RESOURCE})? \.\n\z"}

FORMATS = {"nt": pyoxigraph.RdfFormat.N_TRIPLES, "nquads": pyoxigraph.RdfFormat.N_QUADS}


def canonical_lines(block: bytes, syntax: str) -> bytes:
    """The quads of some whole lines, in their order. Raises what the parser does where one is not strictly valid."""
    if block.endswith(b"\n") and b"\r" not in block:
        lines = _lines_of(block)
        is_odd = pc.invert(pc.match_substring_regex(lines, _LINES[syntax]))
        if not is_odd.true_count:
            return block
        if is_odd.true_count < len(lines) // 2:
            parsed = _lines_of(_parsed(_joined(lines.filter(is_odd)), syntax))
            if len(parsed) == is_odd.true_count:  # else one of them was empty or a comment
                return _joined(pc.replace_with_mask(lines, is_odd, parsed))
    return _parsed(block, syntax)


def _parsed(text: bytes, syntax: str) -> bytes:
    return canonical_text(pyoxigraph.parse(text, FORMATS[syntax]))


def _lines_of(text: bytes) -> pa.Array:
    offsets = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1)
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))


def _joined(lines: pa.Array) -> bytes:
    offsets = offsets_in(lines)
    return bytes(lines.buffers()[2][offsets[0] : offsets[-1]])

"""Counts what a load let through or left out, so that the user hears of it once."""

import re
from functools import lru_cache

import pyoxigraph

from ...grammar_engine.base.errors import SourceError, warn
from .batch import Row

_QUOTED = re.compile(r'"(?:[^"\\]+|\\.)*+"')
_IRI_OR_STRING = re.compile(rb'<[^<>]*>|"(?:[^"\\]|\\.)*"')
_STRING_ESCAPE = re.compile(rb"""\\([tbnrf"'\\])""")
_ESCAPED = {b"t": 9, b"b": 8, b"n": 10, b"r": 13, b"f": 12}
_EXAMPLES = 5


class Leniency:
    def __init__(self, *, strict: bool) -> None:
        self._strict = strict
        self._invalid: dict[str, dict[str, str]] = {"IRI": {}, "language tag": {}}  # each text with its first place
        self._skipped, self._skipped_examples = 0, list[str]()
        self.noted = 0  # uses of invalid IRIs and tags
        self.tag_spellings: dict[str, None] = {}

    def admit(self, row: Row, name: str, line: int | None = None) -> Row:
        """`row` with its language tag in lower case. An invalid IRI or tag is counted or, if strict, refused."""
        iris = [key[1:-1] for key in row if key.startswith("<")]
        if quoted := _QUOTED.match(row[2]):
            tail = row[2][quoted.end() :]
            if tail.startswith("^^"):
                iris.append(tail[len("^^<") : -1])
            elif tail:
                tag = tail[1:].partition("--")[0]
                self.tag_spellings[tag] = None
                if not _is_valid_tag(tag):
                    self._note("language tag", tag, name, line)
                row = row[0], row[1], quoted[0] + tail.lower(), row[3]
        for iri in iris:
            if not is_valid_iri(iri):
                self._note("IRI", iri, name, line)
        return row

    def skip(self, error: SourceError) -> None:
        """Count a line that is left out."""
        self._skipped += 1
        if len(self._skipped_examples) < _EXAMPLES:
            self._skipped_examples.append(str(error))

    def report(self) -> None:
        for kind, places in self._invalid.items():
            if places:
                text, place = next(iter(places.items()))
                warn(
                    f"kept {len(places):,} invalid {kind}{'s' * (len(places) > 1)}, the first being {text!r} "
                    f"in {place}; --strict refuses them"
                )
        if self._skipped:
            shown = "".join(f"\n  {example}" for example in self._skipped_examples)
            more = self._skipped - len(self._skipped_examples)
            rest = f"\n  and {more:,} more" if more else ""
            warn(f"left out {self._skipped:,} bad line{'s' * (self._skipped > 1)}:{shown}{rest}")

    def _note(self, kind: str, text: str, name: str, line: int | None) -> None:
        if self._strict:
            raise SourceError(f"{text!r} is not a valid {kind}", name, line)
        self.noted += 1
        self._invalid[kind].setdefault(text, f"{name}, line {line}" if line else name)


def with_iri_escapes_mended(line: bytes) -> bytes:
    r"""Some dumps write `\n` and `\"` in IRIs, as in strings. Only `\u` is read there."""
    return _IRI_OR_STRING.sub(_with_numeric_escapes, line)


def _with_numeric_escapes(term: re.Match[bytes]) -> bytes:
    if term[0].startswith(b'"'):
        return term[0]
    return _STRING_ESCAPE.sub(lambda escape: b"\\u%04X" % _ESCAPED.get(escape[1], ord(escape[1])), term[0])


@lru_cache(maxsize=1024)
def is_valid_iri(text: str) -> bool:
    try:
        pyoxigraph.NamedNode(text)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=1024)
def _is_valid_tag(tag: str) -> bool:
    try:
        pyoxigraph.Literal("", language=tag)
    except ValueError:
        return False
    return True

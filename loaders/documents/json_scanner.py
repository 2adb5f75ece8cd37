"""Walks a JSON text of any size, holding one value at a time."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from ...grammar_engine.base.errors import SourceError

_BLOCK = 1 << 20
_LONGEST_TOKEN = 64  # an error or a number this near the end of the buffer may only be cut by it
_SPACE = re.compile(r"[ \t\r\n]*")
_DECODER = json.JSONDecoder()


class JsonScanner:
    """`line` is that of the next character."""

    def __init__(self, stream: BinaryIO, source: str) -> None:
        self._stream, self._source = io.TextIOWrapper(stream, "utf-8"), source
        self._text, self._at, self.line = "", 0, 1

    def peek(self) -> str:
        """The next character that is not white space, or "" at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._move_to(space.end() if space else self._at)
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                maybe_cut = error.pos > len(self._text) - _LONGEST_TOKEN or error.msg.startswith("Unterminated")
                if maybe_cut and self._read_more():
                    continue
                self._move_to(error.pos)
                raise self._error(error.msg.removesuffix(" starting at").removesuffix(" at")) from None
            except (RecursionError, ValueError):
                raise self._error("a value is nested too deeply, or a number is too long") from None
            if end < len(self._text) - _LONGEST_TOKEN or not self._read_more():
                self._move_to(end)
                return value

    def entries(self) -> Iterator[str | None]:
        """Enter an object or an array. At each key, or None, the caller must read or enter the value that follows."""
        closing = "}" if self._expect("{[") == "{" else "]"
        if self.peek() == closing:
            self._at += 1
            return
        while True:
            key = self.value() if closing == "}" and self.peek() == '"' else None
            if closing == "}":
                self._expect('"' if key is None else ":")
            self.peek()
            yield key
            if self._expect("," + closing) == closing:
                return

    def _expect(self, characters: str) -> str:
        found = self.peek()
        if not found or found not in characters:
            raise self._error(
                f"expected {' or '.join(characters)}, but " + (f"found {found}" if found else "the file ends")
            )
        self._at += 1
        return found

    def _move_to(self, at: int) -> None:
        self.line += self._text.count("\n", self._at, at)
        self._at = at

    def _read_more(self) -> bool:
        more = self._stream.read(max(_BLOCK, len(self._text) - self._at))
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _error(self, reason: str) -> SourceError:
        return SourceError(f"is not valid JSON: {reason}", self._source, self.line)

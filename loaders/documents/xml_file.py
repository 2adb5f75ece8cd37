"""Streams an XML file through expat, opening nothing that the file refers to."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ...grammar_engine.base.errors import SourceError
from ..base.text import open_utf8

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(?:x([0-9A-Fa-f]{1,4})|([0-9]{1,5}));")
_CHARACTER_ERRORS = (expat.errors.XML_ERROR_INVALID_TOKEN, expat.errors.XML_ERROR_BAD_CHAR_REF)


class XmlFile:
    """Tags reach the handlers in lower case and without their prefix."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._encoding, self._parser = path, encoding, expat.ParserCreate("utf-8")

    @property
    def line(self) -> int:
        """The line of the tag that is being handled."""
        return self._parser.CurrentLineNumber

    def error(self, reason: str) -> SourceError:
        """An error at that line."""
        return SourceError(reason, str(self._path), self.line)

    def read(
        self, start: Callable[[str, dict[str, str]], None], end: Callable[[str], None], text: Callable[[str], None]
    ) -> None:
        """Call the handlers for the whole file."""
        parser, block, offset = self._parser, b"", 0
        parser.buffer_text, parser.CharacterDataHandler = True, text
        parser.StartElementHandler = lambda name, attributes: start(name.rpartition(":")[2].lower(), attributes)
        parser.EndElementHandler = lambda name: end(name.rpartition(":")[2].lower())
        parser.ExternalEntityRefHandler = parser.SkippedEntityHandler = self._refuse_entity
        with open_utf8(self._path, self._encoding) as stream:
            try:
                while block := stream.read(1 << 20):
                    parser.Parse(block)
                    offset += len(block)
                parser.Parse(b"", True)
            except expat.ExpatError as error:
                reason = expat.ErrorString(error.code)
                found = _CONTROL.match(block, max(parser.ErrorByteIndex - offset, 0))
                if found and reason in _CHARACTER_ERRORS:
                    code = int(found[1], 16) if found[1] else int(found[2]) if found[2] else found[0][0]
                    reason = f"it has the control character U+{code:04X}, which XML does not allow; remove it"
                raise SourceError(f"is not well-formed XML: {reason}", str(self._path), error.lineno) from None

    def _refuse_entity(self, *details: Any) -> int:
        raise self.error("uses an XML entity that is defined outside the file, which gramsim does not open")

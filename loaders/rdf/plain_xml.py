"""Rewrites XML in its plainest form, so that every RDF parser reads the same document and none opens another.

expat checks it, expands internal entities within its limits, and normalises line ends and attributes. What is left has
elements, attributes and text only. By itself pyoxigraph accepts a file that is cut short, trips over a comment in a
text, and does not put XML literals in canonical form.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NoReturn
from xml.etree.ElementTree import ParseError, canonicalize
from xml.parsers import expat

from ...grammar_engine.base.errors import SourceError
from .model import RDF

_DECLARATION = re.compile(rb"\A(\s*)<\?xml\s[^>]*>")
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_IN_ATTRIBUTE = _IN_TEXT | str.maketrans({'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})
_WRAPPER = "gramsim.literal"


def plain_xml(blocks: Iterable[bytes], name: str, language: Callable[[str], str] = str) -> Iterator[bytes]:
    """One block for each of `blocks`, and a last one. Each `xml:lang` is passed through `language`."""
    rewriter, started = _Rewriter(name, language), False
    for block in blocks:
        # The declaration has served, and would be an error after the blank lines that editors leave before it.
        yield rewriter.feed(block if started else _DECLARATION.sub(rb"\1", block))
        started = started or not block.isspace()
    yield rewriter.feed(b"", final=True)


class _Rewriter:
    def __init__(self, name: str, language: Callable[[str], str]) -> None:
        self._name, self._language = name, language
        self._document: list[str] = []
        self._pieces = self._document  # or those of the XML literal that is being read
        self._open: list[dict[str, str]] = []  # the attributes of each open element
        self._literal_depth = 0
        parser = self._parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self._pieces.append(text.translate(_IN_TEXT))
        parser.CommentHandler = lambda text: self._keep_in_literal(f"<!--{text}-->")
        parser.ProcessingInstructionHandler = lambda target, data: self._keep_in_literal(f"<?{target} {data}?>")
        parser.ExternalEntityRefHandler = lambda _context, _base, address, _id: self._refuse(f"the entity {address!r}")
        parser.SkippedEntityHandler = lambda entity, _is_parameter: self._refuse(f"the entity {entity}")
        # With an outside DTD, expat would drop an unknown entity from an attribute without a word.
        parser.NotStandaloneHandler = lambda: self._refuse("part of the DOCTYPE")

    def feed(self, block: bytes, final: bool = False) -> bytes:
        try:
            self._parser.Parse(block, final)
        except (expat.ExpatError, ParseError) as error:
            reason = f"bad XML: {expat.ErrorString(error.code)}"
            raise SourceError(reason, self._name, self._parser.CurrentLineNumber) from None
        text = "".join(self._document)
        self._document.clear()
        return text.encode()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(attributes)
        pieces = self._pieces
        if attributes and not self._literal_depth:
            if "xml:lang" in attributes:
                attributes["xml:lang"] = self._language(attributes["xml:lang"])
            if "Literal" in attributes.values():
                self._start_literal(attributes)
        pieces.append(f"<{tag}{_written(attributes)}>" if attributes else f"<{tag}>")

    def _start_literal(self, attributes: dict[str, str]) -> None:
        """Turn rdf:parseType="Literal" into a datatype, unless the element has other attributes that forbid it."""
        keys = [key for key in attributes if not key.startswith("xml") and not key.endswith(":ID")]
        prefix, _, local = keys[0].partition(":") if len(keys) == 1 else ("", "", "")
        if (
            local == "parseType"
            and attributes[keys[0]] == "Literal"
            and self._namespaces().get(f"xmlns:{prefix}") == RDF
        ):
            del attributes[keys[0]]
            attributes[f"{prefix}:datatype"] = RDF + "XMLLiteral"
            self._pieces, self._literal_depth = [], len(self._open)

    def _end(self, tag: str) -> None:
        if len(self._open) == self._literal_depth:
            start = f'<{_WRAPPER}:x xmlns:{_WRAPPER}="{_WRAPPER}"{_written(self._namespaces())}>'
            wrapped = canonicalize(f"{start}{''.join(self._pieces)}</{_WRAPPER}:x>", with_comments=True)
            self._document.append(wrapped[wrapped.index(">") + 1 : wrapped.rindex("<")].translate(_IN_TEXT))
            self._pieces, self._literal_depth = self._document, 0
        self._open.pop()
        self._pieces.append(f"</{tag}>")

    def _namespaces(self) -> dict[str, str]:
        return {key: value for found in self._open for key, value in found.items() if key.startswith("xmlns")}

    def _keep_in_literal(self, markup: str) -> None:
        if self._literal_depth:
            self._pieces.append(markup)

    def _refuse(self, what: str) -> NoReturn:
        reason = f"{what} lies outside the file, and is not opened; write what it defines into the file"
        raise SourceError(reason, self._name, self._parser.CurrentLineNumber)


def _written(attributes: Mapping[str, str]) -> str:
    return "".join([f' {key}="{value.translate(_IN_ATTRIBUTE)}"' for key, value in attributes.items()])

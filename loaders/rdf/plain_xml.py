"""Rewrites XML in its plainest form, so that every RDF parser reads the same document and none opens another.

expat checks it, expands internal entities within its limits, and normalises line ends and attributes. What is left has
elements, attributes and text only. pyoxigraph by itself accepts a file that is cut short and trips over comments.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn
from xml.parsers import expat

from ...grammar_engine.errors import SourceError

_DECLARATION = re.compile(rb"\A(\s*)<\?xml\s[^>]*>")
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_IN_ATTRIBUTE = _IN_TEXT | str.maketrans({'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})


def plain_xml(blocks: Iterable[bytes], name: str, language: Callable[[str], str] = str) -> Iterator[bytes]:
    """One block for each of `blocks`, and a last one. Each `xml:lang` is passed through `language`."""
    parser = expat.ParserCreate("utf-8")
    pieces: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if "xml:lang" in attributes:
            attributes["xml:lang"] = language(attributes["xml:lang"])
        written = "".join([f' {key}="{value.translate(_IN_ATTRIBUTE)}"' for key, value in attributes.items()])
        pieces.append(f"<{tag}{written}>")

    def refuse(entity: str) -> NoReturn:
        reason = f"the XML entity {entity} is defined outside the file, and is not opened; write its text into the file"
        raise SourceError(reason, name, parser.CurrentLineNumber)

    def external(_context: Any, _base: Any, system_id: str | None, _public_id: Any) -> NoReturn:
        refuse(repr(system_id))

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: pieces.append(f"</{tag}>")
    parser.CharacterDataHandler = lambda text: pieces.append(text.translate(_IN_TEXT))
    parser.ExternalEntityRefHandler = external
    parser.SkippedEntityHandler = lambda entity, _is_parameter: refuse(entity)
    # With an outside DTD, expat would drop an unknown entity from an attribute without a word.
    parser.NotStandaloneHandler = lambda: refuse("set of its DOCTYPE")
    started = False
    try:
        for block in blocks:
            # The declaration has served, and would be an error after the blank lines that editors leave before it.
            parser.Parse(block if started else _DECLARATION.sub(rb"\1", block))
            started = started or not block.isspace()
            yield "".join(pieces).encode()
            pieces.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise SourceError(f"bad XML: {expat.ErrorString(error.code)}", name, error.lineno) from None
    yield "".join(pieces).encode()

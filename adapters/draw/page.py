"""Puts the four drawings into one HTML page that loads nothing from anywhere."""

import base64
import hashlib
import json
import os
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template

from ...grammar_engine.base.errors import GramsimError, UnsupportedError, UsageError
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Pattern
from ...grammar_engine.store.open import Store
from ..base.locations import output_path
from ..base.request import Language, Request
from ..output.files import whole_file
from ..reports.info import describe, size_text
from .figures import Figure, pattern_figure, rule_figures, schema_figure
from .sample import sample_figure

_MOST_MATCHES = 1000
_HERE = Path(__file__).parent
_LIBRARY_IN_GRAVIS = "_internal/plotting/third_party/vis-network/vis-network.min.def.js"
# gravis wraps vis-network as an AMD module, which needs `require` and `define`. Unless `regeneratorRuntime` is
# declared, the library sets it by evaluating text, which the page's policy forbids.
_LOADER = "let regeneratorRuntime, vis = {}, require = {defined: () => false}, define = (_, __, make) => make(vis);"


def draw(store: Store, language: Language, request: Request, sample: int, output: str | os.PathLike[str] | None) -> str:
    """The page for a pattern, also written to `output` if that is given."""
    if not 0 <= sample <= _MOST_MATCHES:
        raise UsageError(f"the sample is from 0 to {_MOST_MATCHES} matches")
    graph, info = store.graph, describe(store)
    found = language.match(request)
    pattern, matches = _sampled(graph, language, request, sample)
    data = {
        "pattern": pattern_figure(graph, pattern, found, request),
        "sample": matches,
        "schema": schema_figure(info),
        "rules": rule_figures(graph),
    }
    script = "\n".join([_LOADER, _drawing_library(), (_HERE / "page.js").read_text("utf-8")])
    page = Template((_HERE / "page.html").read_text("utf-8")).substitute(
        name=escape(store.path.absolute().name),
        counts=f"{info.nodes:,} nodes, {info.edges:,} edges, {info.rules:,} rules, {size_text(info.bytes)}",
        text=escape(request.text.strip()),
        style=(_HERE / "page.css").read_text("utf-8"),
        data=json.dumps(data).replace("<", "\\u003c"),  # so that no value can close its script element
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    if output is not None:
        with whole_file(output_path(output)) as stream:
            stream.write(page.encode())
    return page


def _sampled(graph: CompressedGraph, language: Language, request: Request, count: int) -> tuple[Pattern, Figure]:
    """A text that one pattern cannot hold is refused, by lowering or by the search, so every match is a real one."""
    try:
        pattern = language.lower(request)
        return pattern, sample_figure(graph, pattern, count, request.context)
    except UnsupportedError as error:
        reason = "`draw` takes one pattern, with conditions on one variable or comparing two; `match` takes more"
        raise UnsupportedError(reason, error.text, error.offset) from None


def _drawing_library() -> str:
    """The source of vis-network. gravis itself is never imported; it only carries the file."""
    package = find_spec("gravis")
    if package is None or package.origin is None:
        raise GramsimError("drawing needs the package gravis, which is installed with gramsim; reinstall gramsim")
    return (Path(package.origin).parent / _LIBRARY_IN_GRAVIS).read_text("utf-8")

"""Reads RDF files or an rdflib graph into the graph model."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ...grammar_engine.base.errors import UsageError, warn
from ...grammar_engine.base.progress import Advance, task
from ...grammar_engine.graph.plain import Graph
from ..base.options import LoadOptions
from ..base.readings import Reading, publish
from .assemble import Assembler
from .documents import read_document
from .leniency import Leniency, is_valid_iri
from .lines import read_lines
from .source import Source
from .syntax import LINE_SYNTAXES, MEDIA_TYPES, syntax_of

if TYPE_CHECKING:
    import rdflib


def read_rdf(sources: "list[Path] | rdflib.Graph", options: LoadOptions) -> Graph:
    """The merge of the files, in which each keeps its own blank nodes, or the content of a Graph or Dataset."""
    assembler, leniency = Assembler(), Leniency(strict=options.strict)
    readings: list[Reading] = []
    if isinstance(sources, list):
        files = [Source(path, syntax_of(path, options), options, assembler, leniency) for path in map(Path, sources)]
        readers = _readers(files, options)
        with task("Reading RDF") as advance:
            for source, read in zip(files, readers, strict=True):
                assembler.start_file()
                read(source, advance)
                readings.append(Reading(source.name, "triples", rows=assembler.quads_in_file))
                if not assembler.quads_in_file:
                    warn(f"{source.name} holds no triples")
    else:
        from .through_rdflib import read_graph

        options.only({"strict", "skip_bad_lines", "infer"}, "an rdflib graph")
        read_graph(sources, assembler, leniency, skips=options.skip_bad_lines)
    assembler.add_tag_spellings(leniency.tag_spellings)
    leniency.report()
    publish(readings)
    return assembler.finish()


def _readers(files: list[Source], options: LoadOptions) -> list[Callable[[Source, Advance], None]]:
    if options.parser not in (None, "rdflib", "oxigraph"):
        raise UsageError(f"there is no parser {options.parser!r}; the choices are oxigraph and rdflib")
    if options.base and not is_valid_iri(options.base):
        raise UsageError(f"--base needs an absolute IRI, such as http://example.org/; {options.base!r} is not one")
    readers = [_reader(source.syntax, options.parser) for source in files]
    if options.skip_bad_lines and read_lines not in readers:
        raise UsageError("--skip-bad-lines applies only to N-Triples and N-Quads, and not with --parser rdflib")
    return readers


def _reader(syntax: str, parser: str | None) -> Callable[[Source, Advance], None]:
    if parser != "rdflib" and syntax in MEDIA_TYPES:
        return read_lines if syntax in LINE_SYNTAXES else read_document
    if parser == "oxigraph":
        raise UsageError(f"--parser oxigraph does not read {syntax}; it reads {', '.join(MEDIA_TYPES)}")
    from .through_rdflib import read_with_rdflib

    return read_with_rdflib

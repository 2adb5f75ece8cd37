"""Reads each document with the reader of its format."""

from collections.abc import Sequence

from ...grammar_engine.base.progress import Advance
from ..base.builder import GraphBuilder
from ..base.formats import ADJACENCY, EDGE_LIST, GEXF, GML, GRAPHML, JSON, PAJEK, File
from ..base.options import LoadOptions
from ..base.table import Table
from .adjacency import read_adjacency
from .edge_list import read_edge_list
from .gexf import read_gexf
from .gml import read_gml
from .graphml import read_graphml
from .json_file import JsonReader
from .pajek import read_pajek
from .sink import Sink


def read_documents(
    files: Sequence[File], options: LoadOptions, builder: GraphBuilder, advance: Advance
) -> tuple[set[str], list[Table]]:
    """Add the nodes and edges of all files.

    Gives the roles, such as "label", whose column option was of use, and a sample of the JSON records that only an id
    marked as nodes.
    """
    json = JsonReader(options)
    readers = {
        JSON: json.read,
        GRAPHML: read_graphml,
        GEXF: read_gexf,
        GML: read_gml,
        PAJEK: read_pajek,
        EDGE_LIST: read_edge_list,
        ADJACENCY: read_adjacency,
    }
    followed: set[str] = set()
    for file in files:
        builder.tally.begin({})
        sink = Sink(builder, str(file.path), options, advance)
        readers[file.format or ""](file.path, sink)
        sink.flush()
        followed |= sink.followed
    json.finish()
    return followed | json.keys.followed, json.samples()

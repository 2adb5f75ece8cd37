"""Names the formats that gramsim does not read, each with a way to get its graph in."""

import re
from dataclasses import dataclass

UNKNOWN = (
    "is in no format that gramsim reads "
    "(CSV, Excel, Parquet, Arrow, JSON, GraphML, GEXF, GML, Pajek, RDF, or a zip archive of these)"
)
_FOR_NEO4J = "is for Neo4j to load; do that, and build from the server's neo4j:// URI"
_AS_GRAPHML = "open it in {} and save it as GraphML"
_AS_TABLES = "save its tables as CSV or Parquet, and give their folder"
_AS_TURTLE = "convert it with `robot convert --input FILE --output out.ttl`, or save it as Turtle in Protégé"
_COMMENTS = rb"(#[^\n]*+\s++)*+"


@dataclass(frozen=True)
class _Format:
    suffixes: tuple[str, ...]
    start: bytes | None  # a pattern for how its files begin
    problem: str


_ONTOLOGIES = (  # these are saved as .owl too, but are no syntaxes of RDF
    _Format((".ofn",), _COMMENTS + rb"(Prefix|Ontology)\s*\(", f"is in OWL's functional syntax; {_AS_TURTLE}"),
    _Format(
        (".owx",),
        rb"(?s)(<[?!](--.*?--|[^>\[]*+(\[.*?\])?\s*)>\s*)*+<(\w+:)?Ontology\b"
        rb"([^>]*\sontologyIRI\s*=|[^>]*>\s*(<!--.*?-->\s*)*+<(\w+:)?(Prefix|Import|Annotation|Declaration|SubClassOf)\b)",
        f"is OWL/XML, which is not RDF/XML; {_AS_TURTLE}",
    ),
    _Format(
        (".omn",), _COMMENTS + rb"Prefix:\s+[\w-]*:\s*<|Ontology:\s", f"is in OWL's Manchester syntax; {_AS_TURTLE}"
    ),
    _Format((".obo",), rb"format-version:\s", f"is an ontology in OBO format; {_AS_TURTLE}"),
)
_FORMATS = (
    *_ONTOLOGIES,
    _Format((".cypher", ".cql", ".dump", ".backup"), rb"(?i):begin\s|(CREATE|MERGE) ?(\(|CONSTRAINT )", _FOR_NEO4J),
    _Format((".sqlite", ".sqlite3", ".db"), rb"SQLite format 3", f"is an SQLite database; {_AS_TABLES}"),
    _Format(
        (".duckdb",), rb"(?s).{0,8}DUCK[^ -~]", "is a DuckDB database; run EXPORT DATABASE 'folder' (FORMAT parquet)"
    ),
    _Format((".sql",), rb"(?i)(CREATE TABLE|INSERT INTO) |PGDMP", f"is an SQL dump; restore it, {_AS_TABLES}"),
    _Format((".avro", ".orc"), rb"Obj\x01|ORC[^ -~]", "is an Avro or ORC table; save it as Parquet"),
    _Format(
        (".tar", ".tgz", ".7z", ".rar"),
        rb"7z\xc2\xbc|Rar!\x1a",
        "is an archive other than zip; unpack it, and give the folder",
    ),
    _Format(
        (".pickle", ".pkl", ".gpickle"),
        None,
        "is a Python pickle; load it yourself, and pass the graph to gramsim.build",
    ),
    _Format(
        (".dot", ".gv"),
        rb"(?i)(strict\s+)?(di)?graph\s*(\w+\s*|\"[^\"]*\"\s*)?\{",
        "is Graphviz DOT; convert it with Graphviz's gv2gml, and give the GML",
    ),
    _Format(
        (".mtx",),
        rb"%+MatrixMarket",
        "is a Matrix Market matrix; in Python, pass gramsim.build networkx.DiGraph(scipy.io.mmread(FILE))",
    ),
    _Format((".gephi",), None, f"is a Gephi project; {_AS_GRAPHML.format('Gephi')}"),
    _Format((".gdf",), rb"nodedef>", f"is GUESS's GDF; {_AS_GRAPHML.format('Gephi')}"),
    _Format((".dl",), rb"(?i)dl[\s,]+n\s*=", f"is UCINET's DL; {_AS_GRAPHML.format('Gephi')}"),
    _Format((".vna",), rb"(?i)\*node data", f"is NetDraw's VNA; {_AS_GRAPHML.format('Gephi')}"),
    _Format((".tgf",), None, f"is Trivial Graph Format; {_AS_GRAPHML.format('yEd')}"),
    _Format(
        (".xgmml", ".sif", ".cys", ".cx", ".cx2"),
        rb'(?s)<.{0,2000}/XGMML|\[\s*\{\s*"(numberVerification|CXVersion)"',
        f"is Cytoscape's XGMML, SIF, CX or session; {_AS_GRAPHML.format('Cytoscape')}",
    ),
    _Format(
        (".graphson", ".kryo"),
        rb'\{\s*"@type"\s*:\s*"(g|tinker):|\{"id":[^\n]{0,200}"label":"[^"]*","(outE|inE)":\{|\{"id":\{"@type":"g:',
        "is TinkerPop's GraphSON or Gryo; write GraphML instead, with g.io('graph.xml').write().iterate()",
    ),
    _Format(
        (),
        rb'(?s)\{\s*"data"\s*:\s*\[.{0,60000}"(ObjectIdentifier|Aces)"',
        "is SharpHound's output; load it into BloodHound, and build from that Neo4j's neo4j:// URI",
    ),
)


def problem_with_suffix(suffix: str) -> str | None:
    """What a file with this suffix is, and what to do about it."""
    return next((known.problem for known in _FORMATS if suffix in known.suffixes), None)


def problem_with_start(start: bytes, *, is_rdf: bool = False) -> str | None:
    """The same for a file that begins with these bytes. `is_rdf` says that its name is that of an RDF file."""
    formats = _ONTOLOGIES if is_rdf else _FORMATS
    return next((known.problem for known in formats if known.start and re.match(known.start, start)), None)

"""The names that tie RDF to the graph model.

Each term in subject or object position is a node: its id is its text, and its id space says what kind of term it is.
Each distinct quad is an edge, typed by its predicate. A resource's labels are its classes, a literal's its datatype.
"""

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XSD = "http://www.w3.org/2001/XMLSchema#"
RDF_TYPE = RDF + "type"

IRI, BLANK, PLAIN = "iri", "blank", f"^^{XSD}string"
"""Id spaces. The others are `@` and a language tag, and `^^` and a datatype. No two tags differ in case alone."""

GRAPH_KEY = "graph"
"""The edge property that holds a quad's graph: an IRI or `_:label`. It is absent in the default graph."""

INFERRED_KEY = "inferred"
"""The edge property that is true on an inferred triple. It is absent on an asserted one."""

INFERRED_GRAPH = "urn:gramsim:inferred"
"""Where inferred triples are, if all the asserted ones are in named graphs."""


def datatype_of(space: str) -> str | None:
    """The datatype of the literals in an id space; None for IRIs and blank nodes."""
    if space.startswith("@"):
        return RDF + ("dirLangString" if "--" in space else "langString")
    return space[2:] if space.startswith("^^") else None

"""The public RDF sets, as gramsim and its peers read them. A generated graph stands in for one that is absent."""

import gzip
import warnings

import pyoxigraph

from .harness import DATA, cached
from .rdf_stand_ins import write_stand_in

BASE = "http://example.org/base/"
SETS = {
    "rdf-brick-buildings": "*.gz",
    "rdf-dbpedia-dbp15k": "*.gz",
    "rdf-lubm1": "*.gz",
    "rdf-lv2-lsp-plugins": "*.gz",
    "rdf-schemaorg": "*.ttl.gz",  # the other files hold the same graph
    "rdf-wordnet": "*.gz",
}


def is_stand_in(name):
    return not (DATA / name).exists()


def shown(name):
    return f"generated {name}" if is_stand_in(name) else name


def files_of(name):
    if is_stand_in(name):
        return sorted(cached(f"data/generated-{name}", lambda folder: write_stand_in(folder, name)).glob("*.gz"))
    return sorted((DATA / name).glob(SETS[name]))


def triples_of(name):
    """The set's triples as pyoxigraph's quads, with blank nodes kept apart for each file."""
    for path in files_of(name):
        syntax = pyoxigraph.RdfFormat.from_extension(path.suffixes[-2][1:])
        with gzip.open(path) as stream:
            yield from pyoxigraph.parse(stream, syntax, base_iri=BASE, lenient=True, rename_blank_nodes=True)


def build(name, store, **options):
    """A snapshot of the set."""
    import gramsim

    with warnings.catch_warnings(action="ignore"):  # one set has invalid IRIs
        return gramsim.build(files_of(name), store, base=BASE, **options)

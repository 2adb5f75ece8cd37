"""Reads RDF with pyoxigraph alone, as the independent side of each comparison, and runs small HTTP servers."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyoxigraph as ox

from gramsim.adapters.rdf.export import rdf_text
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.rdf.read import read_rdf

XSD = "http://www.w3.org/2001/XMLSchema#"


def canonical(text, syntax=ox.RdfFormat.N_QUADS, base=None):
    """The quads of a text as a set of lines, which is the same for isomorphic datasets."""
    dataset = ox.Dataset(ox.parse(text, syntax, base_iri=base, lenient=True))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(map(str, dataset))


def read(*paths, **options):
    return read_rdf(list(paths), LoadOptions(**options))


def nquads(graph):
    return b"".join(rdf_text(graph, "nq"))


def lines(graph):
    """A loaded graph's N-Quads lines, sorted."""
    return sorted(line.decode() for line in nquads(graph).splitlines())


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@contextmanager
def serving(answer):
    """A loopback server's URL and its list of (path, headers, body). `answer` maps those to (status, headers, body)."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append((self.path, self.headers, self.rfile.read(int(self.headers.get("Content-Length", 0)))))
            status, headers, body = answer(*seen[-1])
            if status is not None:  # None hangs up without an answer
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(body)}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()

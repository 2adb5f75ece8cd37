"""Times SPARQL queries on pyoxigraph and rdflib, each in a process that can be cut off.

A host process loads one set into one peer, and forks for each query, so that a cut-off costs no reload.
"""

import gc
import hashlib
import json
import logging
import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing.connection import wait

import pyoxigraph

from .harness import CUT_OFF, median_seconds
from .rdf_sets import triples_of

INTEGER = "http://www.w3.org/2001/XMLSchema#integer"


def time_peer(peer, data, texts, jobs=1):
    """For each query text, `seconds` and either an `answer`, `cut_off` or an `error`. `jobs` queries run at once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as host:
        return host.submit(_host, peer, data, texts, jobs).result()


def digest(rows):
    """A hash of a bag of rows, as the workload file defines it."""
    return hashlib.sha256("\n".join(sorted(json.dumps(list(row)) for row in rows)).encode()).hexdigest()


def _oxigraph(data):
    store = pyoxigraph.Store()
    store.bulk_extend(triples_of(data))
    store.optimize()

    def plain(term):
        is_integer = isinstance(term, pyoxigraph.Literal) and term.datatype.value == INTEGER
        return int(term.value) if is_integer else term and term.value

    return store.query, plain


def _rdflib(data):
    """The graph is filled from the faster parser. Its queries run the same, and loading is not what is timed."""
    import rdflib

    logging.getLogger("rdflib").setLevel(logging.ERROR)

    @cache
    def converted(term):
        if not isinstance(term, pyoxigraph.Literal):
            return (rdflib.URIRef if isinstance(term, pyoxigraph.NamedNode) else rdflib.BNode)(term.value)
        plain_string = term.language or term.datatype.value == str(rdflib.XSD.string)
        return rdflib.Literal(term.value, lang=term.language, datatype=None if plain_string else term.datatype.value)

    def plain(term):
        return None if term is None else int(term) if str(getattr(term, "datatype", "")) == INTEGER else str(term)

    graph = rdflib.Graph()
    graph.store.addN(
        (converted(q.subject), converted(q.predicate), converted(q.object), graph) for q in triples_of(data)
    )
    converted.cache_clear()
    list(graph.query("ASK {}"))  # imports the engine
    return graph.query, plain


def _host(peer, data, texts, jobs):
    gc.disable()
    query, plain = {"oxigraph": _oxigraph, "rdflib": _rdflib}[peer](data)
    gc.freeze()  # or each child's collector would copy the whole graph
    gc.enable()
    forking, waiting, running, results = multiprocessing.get_context("fork"), list(texts), {}, {}
    while waiting or running:
        while waiting and len(running) < jobs:
            text, (receiver, sender) = waiting.pop(), forking.Pipe(duplex=False)
            child = forking.Process(target=_measure, args=(query, plain, text, sender))
            child.start()
            sender.close()
            running[receiver] = text, child
        for receiver in wait(running):
            text, child = running.pop(receiver)
            results[text] = _outcome(receiver, child)
    return results


def _measure(query, plain, text, sender):
    answers = []

    def call():
        signal.setitimer(signal.ITIMER_REAL, CUT_OFF)  # ends this process, even inside compiled code
        rows = list(query(text))
        signal.setitimer(signal.ITIMER_REAL, 0)
        if not answers:
            answers.append(rows)

    try:
        seconds = median_seconds(call)
        sender.send({"seconds": seconds, "answer": digest(map(plain, row) for row in answers[0])})
    except Exception as error:
        sender.send({"seconds": None, "error": f"{type(error).__name__}: {error}"[:200]})


def _outcome(receiver, child):
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGALRM:
            return {"seconds": CUT_OFF, "cut_off": True}
        return {"seconds": None, "error": f"its process ended with status {child.exitcode}"}
    finally:
        child.join()
        receiver.close()

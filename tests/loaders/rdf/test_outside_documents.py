"""Parsing opens nothing that the data names, unless asked to."""

import json

import pytest

from gramsim.grammar_engine.base.errors import SourceError
from tests.support.rdf import lines, read, saved, serving

pytestmark = pytest.mark.parametrize("parser", [None, "rdflib"])

CONTEXT = json.dumps({"@context": {"name": "http://e/name"}}).encode()
RDF = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://e/">{}</rdf:RDF>'


def documents(address):
    node = {"@id": "a:s", "name": "x"}
    return [
        {"@context": address, **node},
        {"@context": [{"other": "http://e/other"}, address], **node},
        {"@context": {"@version": 1.1, "@import": address}, **node},
        {"@graph": [{"@context": address, **node}]},
    ]


@pytest.fixture
def site():
    def answer(path, *_):
        if path == "/page":
            return (
                200,
                {"Content-Type": "text/html", "Link": '</c>; rel="alternate"; type="application/ld+json"'},
                b"<p>",
            )
        named = {"/loop": "/loop", "/local": "file:///no/such/context.jsonld"}
        body = json.dumps({"@context": named[path]}).encode() if path in named else CONTEXT
        return 404 if path == "/gone" else 200, {"Content-Type": "application/ld+json"}, body

    with serving(answer) as found:
        yield found


def test_contexts_are_opened_only_when_allowed(parser, site, tmp_path):
    url, seen = site
    for address in (f"{url}/c", f"{url}/page", saved(tmp_path, "c.json", CONTEXT).as_uri(), "c.json"):
        for document in documents(address):
            path = saved(tmp_path, "a.jsonld", json.dumps(document))
            seen.clear()
            with pytest.raises(SourceError, match="--allow-remote-contexts"):
                read(path, parser=parser)
            assert seen == []
            assert lines(read(path, parser=parser, allow_remote_contexts=True)) == ['<a:s> <http://e/name> "x" .']


def test_contexts_in_hiding_are_not_opened(parser, site, tmp_path):
    url, seen = site
    scoped = {"@context": {"p": {"@id": "a:p", "@context": f"{url}/c"}}, "p": {"name": "x"}}
    in_a_value = {"@id": "a:s", "@value": {"@context": f"{url}/c"}, "a:p": {"@value": {"@context": f"{url}/c"}}}
    aliased = {"@context": {"@value": {"@id": "a:p", "@context": f"{url}/c"}}, "@value": {"name": "x"}}
    for document in (scoped, in_a_value, aliased):
        with pytest.raises(SourceError):
            read(saved(tmp_path, "a.txt", json.dumps(document)), parser=parser, syntax="application/ld+json")
    assert seen == []


@pytest.mark.parametrize(("path", "message"), [("/loop", "itself"), ("/local", "may not be opened"), ("/gone", "404")])
def test_bad_contexts(parser, site, path, message, tmp_path):
    document = saved(tmp_path, "a.jsonld", json.dumps(documents(site[0] + path)[0]))
    with pytest.raises(SourceError, match=message):
        read(document, parser=parser, allow_remote_contexts=True)


def test_xml_entities_from_outside_are_refused(parser, site, tmp_path):
    url, seen = site
    body = RDF.format('<e:A rdf:about="a:s"><e:p>&x;</e:p></e:A>')
    for address in (f"{url}/c", saved(tmp_path, "mine.txt", "private").as_uri()):
        doctypes = (
            f'[<!ENTITY x SYSTEM "{address}">]',
            f'SYSTEM "{address}"',
            f'[<!ENTITY % d SYSTEM "{address}"> %d;]',
        )
        for doctype in doctypes:
            with pytest.raises(SourceError, match="line 1: .*outside the file"):
                read(saved(tmp_path, "a.rdf", f"<!DOCTYPE r {doctype}>{body}"), parser=parser)
    assert seen == []


def test_xml_entities_cannot_grow_without_bound(parser, tmp_path):
    entities = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))
    text = f'<!DOCTYPE r [<!ENTITY e0 "{"x" * 100}">{entities}]>' + RDF.format("<e:A><e:p>&e9;</e:p></e:A>")
    with pytest.raises(SourceError, match="amplification"):
        read(saved(tmp_path, "a.rdf", text), parser=parser)

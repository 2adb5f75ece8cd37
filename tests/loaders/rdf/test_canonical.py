"""The lines that skip the parser are those that it would accept, and write back as they are."""

import pyoxigraph
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.loaders.rdf import canonical
from gramsim.loaders.rdf.batch import canonical_text

XSD = "http://www.w3.org/2001/XMLSchema#"
LINES = [
    "<http://a.example/x%41?q#f> <http://a.example/é> _:b1 .",
    '_:b <https://a.example> "a \\"b\\" \\n ü"@en .',
    f'<http://a.example/> <http://a.example/#> "01"^^<{XSD}integer> .',
    f'<http://a.example/s> <http://a.example/p> "x"^^<{XSD}string> <http://a.example/g> .',
    '<http://a.example/s> <http://a.example/p> "x" _:g .',
]
PIECES = [*'\\"<>#%?:/@^_.-[]{|` \t\r\n\x00\x7f\x85\xa0Az0é\u2028\ufffd\ufffe😀', "\\u0041", "--ltr", ""]


def parsed(block, syntax):
    return canonical_text(pyoxigraph.parse(block, canonical.FORMATS[syntax]))


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except SyntaxError:
        return SyntaxError


@pytest.mark.parametrize("syntax", canonical.FORMATS)
@given(rng=st.randoms(use_true_random=True))
def test_an_altered_line_reads_as_the_parser_reads_it(syntax, rng):
    for _ in range(20):
        line = rng.choice(LINES)
        place = rng.randrange(len(line) + 1)
        line = line[:place] + rng.choice(PIECES) + line[place + rng.randrange(2) :]
        block = "".join(f"{text}\n" for text in [*LINES[:2], line, *LINES[:3]]).encode()
        assert outcome(canonical.canonical_lines, block, syntax) == outcome(parsed, block, syntax), line


def test_plain_lines_never_reach_the_parser(monkeypatch):
    monkeypatch.delattr(canonical, "_parsed")
    block = "".join(f"{line}\n" for line in LINES[:3]).encode()
    assert canonical.canonical_lines(block, "nt") == block

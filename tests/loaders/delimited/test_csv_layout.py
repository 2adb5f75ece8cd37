"""However a table was saved, it gives the clean file's graph or a message that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.errors import GramsimError, GramsimWarning, SourceError, UsageError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.delimited import records
from gramsim.loaders.load import load
from tests.support.graph_text import edges_of, nodes_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

CLEAN = 'id,label,name,age\n007,Person,Zoë,36\n7,Person,"Bond, J",\n'
NODES = {
    "007": (["Person"], {"id": "007", "name": "Zoë", "age": 36}),
    "7": (["Person"], {"id": "7", "name": "Bond, J"}),
}


def resaved(**dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(csv.reader(io.StringIO(CLEAN)))
    return text.getvalue()


SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": resaved(delimiter=";"),
    "tabs": resaved(delimiter="\t"),
    "pipes": resaved(delimiter="|"),
    "all quoted": resaved(quoting=csv.QUOTE_ALL) + '"","","",""\n',
    "sep line": "sep=;\n" + resaved(delimiter=";"),
    "title": "People, by id\n\n" + CLEAN,
    "padded title": "id,,,\n,,,\n".replace("id", "Staff id") + CLEAN,
    "title that is a column's name": "ID\n" + CLEAN,
    "comments": "# a, b, c, d, e\n# f\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "spaces after commas": 'id, label, name, age\n007, Person, Zoë , 36\n7, Person, "Bond, J" , \n',
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in rows": CLEAN.replace("\n", ",\n").replace("age,", "age"),
    "joined files": CLEAN.replace("\n7", "\n\ufeffid,label,name,age\n7"),
    "letter case": CLEAN.replace("label", " LABEL "),
}


@pytest.mark.parametrize("variant", SAVED)
def test_gives_the_clean_result(variant, read):
    assert nodes_of(read({"Nodes.CSV": SAVED[variant]})) == NODES


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}, "line 2: the byte 0xEB .* --encoding"),
        (resaved(delimiter="^"), {"delimiter": "^"}, "--delimiter"),
        (resaved(quotechar="'"), {"quote": "'"}, "line 3: the header has 4 fields, but this row has 5"),
    ],
)
def test_an_option_settles_what_cannot_be_told(text, options, message, read):
    with pytest.raises(SourceError, match=message):
        read({"nodes.csv": text})
    assert nodes_of(read({}, **options)) == NODES


def test_backslash_before_a_quote(read):
    with pytest.raises(SourceError, match="line 2: text follows a closing quote; give --escape"):
        read({"n.csv": ':ID,says\n1,"a \\"b\\" c\\\\ d\\e"\n'})
    assert nodes_of(read({}, escape="\\"))["1"][1] == {"says": 'a "b" c\\ d\\e'}


@pytest.mark.parametrize("rest", ["3,c\n", '3,"c"\n4,d\n'])
def test_an_open_quote_never_swallows_rows(rest, read):
    with pytest.raises(SourceError, match="line 3: a quote in this row is not closed"):
        read({"n.csv": ':ID,size\n1,5" disk\n2,"b\n' + rest}, skip_bad_lines=True)
    assert nodes_of(read({}, quote="none"))["2"][1] == {"size": '"b'}


def test_a_title_is_mentioned(read):
    with pytest.warns(GramsimWarning, match="above the header was passed over, from 'Staff'"):
        read({"nodes.csv": "Staff\n" + CLEAN})


def test_rows_of_data_are_never_taken_for_a_title(read):
    with pytest.raises(SourceError, match="no id column"):
        read({"n.csv": "code,name\nde,German\nid,Indonesian\nit,Italian\n"})


def test_a_cut_archive_is_an_error(read):
    with pytest.raises(SourceError, match="n.csv.gz: is damaged, cut short"):
        read({"n.csv.gz": gzip.compress(CLEAN.encode())[:-9]})


BAD = {
    "nodes.csv": 'id,name\n1,"two\nlines"\n\n2,b,c\n1,again\n,nameless\n3,c\n4\n',
    "edges.csv": "source,target,type,w\n1,3,R,1\n1,9,R,2\n9,8,R,3\n3,,R,4\n3,1,,5\n3,3,S,6\n",
}


@pytest.mark.parametrize(
    ("nodes", "edges", "message"),
    [
        ('1,"two\nlines"\n\n2,b,c\n', "", "nodes.csv, line 5: the header has 2 fields, but this row has 3"),
        ("1,a\n2,b,\n", "", "nodes.csv, line 3: the header has 2 fields, but this row has 3"),
        ("1,a\n\n1,b\n", "", "nodes.csv, line 4: the id '1' is already used at nodes.csv, line 2"),
        ("1,a\n,b\n", "", "nodes.csv, line 3: the node has no id"),
        ("7,a\n", "7,7,R\n7,007,R\n", "edges.csv, line 3: no node has the id '007'"),
        ("7,a\n", "7,,R\n", "edges.csv, line 2: the edge lacks its source or its target"),
        ("7,a\n", "7,7,\n", "edges.csv, line 2: the edge has no type"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(nodes, edges, message, read):
    with pytest.raises(SourceError, match=f"{message}.*--skip-bad-lines"):
        read({"nodes.csv": "id,name\n" + nodes, "edges.csv": "source,target,type\n" + edges})


def test_bad_rows_are_skipped_and_counted(read):
    with pytest.warns(GramsimWarning) as caught:
        graph = read(BAD, skip_bad_lines=True)
    assert nodes_of(graph) == {"1": ([], {"id": 1, "name": "two\nlines"}), "3": ([], {"id": 3, "name": "c"})}
    assert edges_of(graph) == [("1", "R", "3", {"w": 1}), ("3", "S", "3", {"w": 6})]
    assert {str(warning.message) for warning in caught} == {
        "nodes.csv has rows that lack their last fields; --short-rows reads them",
        "skipped ragged rows: 2 (nodes.csv, line 5; nodes.csv, line 9)",
        "skipped nodes without an id: 1 (nodes.csv, line 7)",
        "skipped nodes with a repeated id: 1 (nodes.csv, line 6)",
        "skipped edges without both ends: 1 (edges.csv, line 5)",
        "skipped edges without a type: 1 (edges.csv, line 6)",
        "skipped edges to a missing node: 2 (edges.csv, line 3; edges.csv, line 4)",
    }


@pytest.mark.parametrize("options", [{"delimiter": "ab"}, {"decimal": ";"}, {"encoding": "x"}, {"base": "http://x/"}])
def test_wrong_options_are_usage_errors(options, read):
    with pytest.raises(UsageError):
        read({"nodes.csv": CLEAN}, **options)


def load_text(text, block, **options):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "_BLOCK", block)
        (Path(folder) / "nodes.csv").write_bytes(text.encode())
        return load(folder, LoadOptions(**options))


fields = st.text(',;"\\ \r\n\t\ufeffaé', max_size=5)


@given(st.lists(st.tuples(fields, fields), max_size=6), st.sampled_from(["\n", "\r\n"]), st.integers(1, 40))
def test_agrees_with_pythons_csv_at_any_block_size(rows, line_end, block):
    text = io.StringIO()
    writer = csv.writer(text, lineterminator=line_end, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("a", ":ID", "b"), *((a, number, b) for number, (a, b) in enumerate(rows))])
    assert [found for _, found in nodes_of(load_text(text.getvalue(), block)).values()] == [
        {"a": a, "b": b} for a, b in rows
    ]
    line = len(io.StringIO(text.getvalue(), newline="").readlines()) + 1
    with pytest.raises(SourceError, match=f"line {line}: the header has 3"):
        load_text(text.getvalue() + "x\n", block)


@given(
    st.sampled_from(
        ["id,a", "id, a:int[]", ":ID,a:date", "source;target;a", "~id,a:Double", "_id,_labels,_start,_end"]
    ),
    st.lists(st.sampled_from([*',,;"\\ \r\n\n\0.1-/e[]{', "2024-01-31", "1/2/2024", "NA", "true", "٣"])).map("".join),
    st.sampled_from([None, "\\"]),
)
def test_any_text_gives_a_graph_or_a_clear_error(header, body, escape):
    try:
        graph = load_text(f"{header}\n{body}", 7, skip_bad_lines=True, escape=escape)
    except GramsimError as error:
        assert "nodes.csv" in str(error)
    else:
        assert len(edges_of(graph)) <= body.count("\n") + body.count("\r") + 1

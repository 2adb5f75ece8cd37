"""PackStream against the Neo4j driver's own codec, and the decoder against arbitrary bytes."""

import io
import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from neo4j._codec.packstream.v1 import PackableBuffer, Packer, UnpackableBuffer, Unpacker

from fuzz.bolt import SEEDS, consume
from gramsim.adapters.server.bolt import handshake
from gramsim.adapters.server.bolt import messages as m
from gramsim.adapters.server.bolt.packstream import ProtocolError, pack, unpack, unpack_at
from gramsim.adapters.server.shapes import shape_of

EDGES = [sign * 2**bits + step for bits in (4, 7, 15, 31) for sign in (1, -1) for step in (-1, 0, 1)]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.sampled_from(EDGES)
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary()
    | st.sampled_from([15, 16, 255, 256, 65_535, 65_536]).flatmap(lambda n: st.sampled_from(["a" * n, [0] * n])),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=20,
)


@given(VALUES)
def test_the_driver_and_the_server_read_each_other(value):
    theirs = PackableBuffer()
    Packer(theirs).pack(value)
    assert pack(value) == bytes(theirs.data)
    assert unpack_at(bytes(theirs.data), 0, 64) == (value, len(theirs.data))
    assert Unpacker(UnpackableBuffer(pack(value))).unpack() == value


def test_damaged_messages_raise_only_protocol_errors():
    rng, outcomes = random.Random(1), []
    for _ in range(20_000):
        data = bytearray(rng.choice(SEEDS))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(2, len(data) - 2)
            data[at : at + rng.choice([1, 1, 1, 0, 2])] = rng.randbytes(1)
        outcomes.append(consume(bytes(data)))
    assert 1000 < sum(outcomes) < 19_000


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"\xb1\x10\xd6\xff\xff\xff\xff", "ends in the middle"),
        (b"\xb1\x10\xd2\x7f\xff\xff\xff", "ends in the middle"),
        (b"\xb1\x10\xda\x7f", "ends in the middle"),
        (b"\xb1\x10" + b"\x91" * 100_000 + b"\x01", "nested more than 64"),
        (b"\xb1\x10\xa2\x81a\x01\x81a\x02", "distinct strings"),
        (b"\xb1\x10\xa1\x01\x01", "distinct strings"),
        (b"\xb1\x10\x82\xc3\x28", "UTF-8"),
        (b"\xb1\x10\xc7", "no marker"),
        (b"\xb0\x10\x01", "after its last field"),
        (b"\x91\x01", "must be a structure"),
    ],
    ids=range(10),
)
def test_a_claimed_size_is_not_believed(body, words):
    tracemalloc.start()
    try:
        with pytest.raises(ProtocolError, match=words):
            unpack(body, 64)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(20))
def test_messages_are_found_however_they_are_cut(seed):
    rng = random.Random(seed)
    bodies = [
        bytes([0xB1, rng.choice([m.RECORD] * 3 + [m.SUCCESS])]) + rng.randbytes(rng.randrange(600)) for _ in range(30)
    ]
    stream = b""
    for body in bodies:
        cuts = sorted({0, len(body), *rng.choices([1, 2, rng.randrange(len(body))], k=rng.randrange(3))})
        chunks = [(end - start).to_bytes(2) + body[start:end] for start, end in zip(cuts, cuts[1:], strict=False)]
        stream += m.END * rng.randrange(2) + b"".join(chunks) + m.END

    requests, replies, passed, found = m.Incoming(), m.Incoming(), m.Incoming(), []
    while stream:
        size = rng.choice([1, 2, 3, 700])
        piece, stream = stream[:size], stream[size:]
        requests.buffer += piece
        found += iter(lambda: requests.next_request(1000), None)
        replies.buffer += piece
        while (both := replies.next_replies()) != (b"", None):
            assert both[1] is None or both[1][1] == m.SUCCESS
            passed.buffer += both[0] + (m.framed(both[1]) if both[1] else b"")
    assert found == bodies == list(iter(lambda: passed.next_request(1000), None))


def test_versions_are_offered_upstream_as_the_client_offered_them():
    offer = handshake.read_offer(io.BytesIO(bytes([0, 0, 1, 255, 0, 8, 8, 5, 0, 2, 4, 4, 0, 0, 0, 3])).read)
    assert offer == (list(m.VERSIONS), True)
    assert handshake.read_offer(io.BytesIO(handshake.handshake_for(*offer)[4:]).read) == offer


def test_a_manifest_leaves_the_versions_that_both_know():
    manifest = bytes([0, 0, 1, 255, 3, 0, 1, 2, 6, 0, 0, 0, 7, 0, 1, 8, 5, 0x81, 1])
    assert handshake.read_answer(io.BytesIO(manifest).read) == ([(6, 1), (5, 8), (5, 7)], True)
    assert handshake.read_answer(io.BytesIO(bytes([0, 0, 4, 4])).read) == ([(4, 4)], False)


@pytest.mark.parametrize(
    ("text", "may_hide_writes"),
    [
        ("CALL db.labels()", False),
        ("MATCH (n) CALL (n) { RETURN n.call AS c } CALL { RETURN $call } RETURN 'CALL x.y()'", False),
        ("CALL db.index.fulltext.queryNodes('i', 'x') YIELD node RETURN node", False),
        ("CALL db.index.fulltext.awaitEventuallyConsistentIndexRefresh()", True),
        ("CALL/**/apoc.create.node([], {})", True),
        ("CALL`apoc`.create.node([], {})", True),
        ("CALL db.labels . more()", True),
        ("CALL db.labels() YIELD label call  apoc . create.node([], {})", True),
        ("\\u0043ALL apoc.create.node([], {})", True),
    ],
)
def test_which_texts_may_write_unseen(text, may_hide_writes):
    assert shape_of(text).may_hide_writes == may_hide_writes


@pytest.mark.parametrize(
    ("text", "shape", "writes"),
    [
        (
            "MATCH (n {a: 'it\\'s', b: \"x\"})\n  RETURN n.p1, 1.5e-3, 0x1F",
            "MATCH (n {a: ?, b: ?}) RETURN n.p1, ?",
            False,
        ),
        ("RETURN [1, -2, 3] // CREATE 'secret'", "RETURN [?]", False),
        ("RETURN /* secret */ $1, true, 'never closed", "RETURN $1, ?", False),
        ("RETURN \\u0027secret\\u0027", "RETURN ?", False),
        ("MATCH (set:Create) RETURN set.delete AS merge, `DROP x`", None, False),
        ("RETURN 'CREATE (n)'", "RETURN ?", False),
        ("create(n)", None, True),
        ("MATCH (n) DETACH DELETE n", None, True),
        ("MATCH (n)SET n.a = 1", "MATCH (n)SET n.a = ?", True),
        ("ALTER USER x SET PASSWORD 'secret'", "ALTER USER x SET PASSWORD ?", True),
    ],
)
def test_shapes(text, shape, writes):
    assert shape_of(text)[:2] == (shape or text, writes)

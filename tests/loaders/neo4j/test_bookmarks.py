import base64

import pytest

from gramsim.adapters.server.bolt.packstream import pack
from gramsim.loaders.neo4j.bookmarks import commits_between, covers, merged, moved, positions

DATA, SYSTEM = bytes(range(16)), bytes(15) + b"\x01"


def bookmark(*entries):
    body = b"".join(pack(database) + pack(number) for database, number in entries)
    return "FB:" + base64.b64encode(bytes([0x90 | len(entries)]) + body + b"\x90").decode()


@pytest.mark.parametrize("number", [0, 10, 127, 128, 32_767, 32_768, 2**31 - 1, 2**31, 2**62])
def test_ids_of_every_width(number):
    assert positions(bookmark((DATA, number), (SYSTEM, 1))) == {DATA: number, SYSTEM: 1}
    assert moved(bookmark((DATA, 5)), number) == bookmark((DATA, number))


def test_only_the_same_database_is_compared():
    own = bookmark((DATA, 200))
    assert covers(own, bookmark((SYSTEM, 900), (DATA, 200))) and covers(own, bookmark((SYSTEM, 900)))
    assert covers(own, "FB:kJA=")  # what 4.4 gives an empty transaction
    assert not covers(own, bookmark((SYSTEM, 1), (DATA, 201))) and not covers("FB:kJA=", own)
    assert commits_between(own, bookmark((DATA, 190))) == -10 and commits_between(own, bookmark((SYSTEM, 200))) is None


def test_merging_keeps_the_highest_id_of_each_database():
    given = [bookmark((DATA, 200)), bookmark((DATA, 150), (SYSTEM, 7)), "FB:kJA="]
    assert merged(given) == bookmark((DATA, 200), (SYSTEM, 7))


@pytest.mark.parametrize(
    "text", ["", "FB:", "FB:é", "neo4j:bookmark:v1:tx5", bookmark((DATA, 1), (DATA, 2)), "FB:kZA="]
)
def test_an_unreadable_bookmark_is_never_covered(text):
    own = bookmark((DATA, 200))
    assert positions(text) is None and not covers(own, text) and merged([own, text]) is None

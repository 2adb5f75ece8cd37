"""What release 3ccd4cd offered must stay. New names, arguments and flags may be added freely."""

from pathlib import Path

from tests.api.surface import surface

RELEASED = Path(__file__).with_name("release_3ccd4cd.txt").read_text(encoding="utf-8").splitlines()


def test_nothing_of_the_release_has_gone(tmp_path):
    present = set(surface(tmp_path))
    assert len(RELEASED) > 400
    assert [fact for fact in RELEASED if fact not in present] == []

"""What each release offered must stay. New names, arguments and flags may be added freely."""

from pathlib import Path

import pytest

from tests.api.surface import surface


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return set(surface(tmp_path_factory.mktemp("surface")))


@pytest.mark.parametrize(("release", "fewest"), [("3ccd4cd", 400), ("36e7ce2", 100)])
def test_nothing_of_a_release_has_gone(present, release, fewest):
    released = Path(__file__).with_name(f"release_{release}.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > fewest
    assert [fact for fact in released if fact not in present] == []

import pytest

from gramsim.adapters.server.bolt.messages import SUCCESS
from gramsim.adapters.server.bolt.packstream import Structure, pack
from gramsim.adapters.server.successes import metadata_in, packed_success


@pytest.mark.parametrize("value", [1, True, 1.0, 0.0, -0.0, "1", b"1", None, "é" * 2000, Structure(0x44, [1])])
def test_a_remembered_summary_is_the_same_and_nobodys_own(value):
    metadata = {"n": [value], "a": {}}
    for _ in range(2):
        assert (summary := packed_success(metadata)) == pack(Structure(SUCCESS, [metadata]))
        assert pack(found := metadata_in(summary)) == pack(metadata)
        found["n"].append(2)

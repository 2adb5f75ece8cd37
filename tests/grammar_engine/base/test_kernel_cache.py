"""A cached kernel is reused while its sources stand, and never after one of them has changed."""

import os
import subprocess
import sys

from gramsim.grammar_engine.base.kernel_cache import portable_processor

KERNEL = """
import sys
import numpy as np
from gramsim.grammar_engine.base.jit import kernel
from constants import OFFSET
from helper import scaled

@kernel
def compute(value):
    return np.full(1, scaled(value) + OFFSET)

print(compute(5)[0], sum(compute.stats.cache_hits.values()), "numba.np.linalg" in sys.modules)
"""
HELPER = """
from gramsim.grammar_engine.base.jit import subroutine

@subroutine
def scaled(value):
    return {} * value
"""


def run(folder, cache, factor=2, offset=1, comment=""):
    folder.mkdir(exist_ok=True)
    (folder / "main.py").write_text(comment + KERNEL)
    (folder / "helper.py").write_text(comment + HELPER.format(factor))
    (folder / "constants.py").write_text(f"OFFSET = {offset}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-B", "main.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.stdout.split() or done.stderr


def test_the_cache_goes_by_content_and_loads_without_the_compiler(tmp_path):
    source, cache = tmp_path / "source", tmp_path / "cache"
    assert run(source, cache) == ["11", "0", "True"]
    assert run(source, cache, factor=3) == ["16", "0", "True"]
    assert run(source, cache, offset=2) == ["12", "0", "True"]
    assert run(tmp_path / "copy", cache, comment="# moves every line\n") == ["11", "1", "False"]


def test_a_damaged_file_is_replaced_and_an_old_one_removed(tmp_path):
    source, cache = tmp_path / "source", tmp_path / "cache"
    run(source, cache)
    (file,) = cache.iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    for name in ("old.kernel", "foreign.nbi"):
        (cache / name).touch()
        os.utime(cache / name, (0, 0))
    assert run(source, cache) == ["11", "0", "True"]
    assert run(source, cache) == ["11", "1", "False"]
    assert {path.name for path in cache.iterdir()} == {file.name, "foreign.nbi"}


def test_portable_code_is_taken_only_by_a_processor_with_all_its_instructions():
    platform, features = "x86_64-unknown-linux-gnu", "+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,-sha"
    assert portable_processor((platform, "haswell", features)) == (platform, "x86-64-v3", "")
    assert portable_processor((platform, "ivybridge", features.replace("+avx2", "-avx2"))) is None
    assert portable_processor(("riscv64-unknown-linux-gnu", "generic", features)) is None

"""A cached kernel is reused while its sources stand, and never after one of them has changed."""

import subprocess
import sys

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


def test_the_cache_follows_other_files_and_loads_without_the_compiler(tmp_path):
    def run(factor, offset):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        (tmp_path / "constants.py").write_text(f"OFFSET = {offset}")
        done = subprocess.run([sys.executable, "-B", "main.py"], cwd=tmp_path, capture_output=True, text=True)
        return done.stdout.split() or done.stderr

    (tmp_path / "main.py").write_text(KERNEL)
    assert run(2, 1) == ["11", "0", "True"]
    assert run(2, 1)[:2] == ["11", "1"]
    assert run(3, 1) == ["16", "0", "True"]
    assert run(3, 2) == ["17", "0", "True"]
    assert run(3, 2) == ["17", "1", "False"]

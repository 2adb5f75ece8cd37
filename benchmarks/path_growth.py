"""How the time and memory of shortest paths with one end grow with an access graph. gramsim runs alone.

python -m benchmarks.path_growth [--sizes 3000000 30000000] [--prepare]
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.cypher_calls import measure
from benchmarks.cypher_cases import path_cases
from benchmarks.harness import markdown_table
from benchmarks.peers.gramsim_peer import GramsimPeer, store_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", nargs=2, type=int, default=[3_000_000, 30_000_000], help="numbers of relationships")
    parser.add_argument("--prepare", action="store_true", help="only fill the cache with the graphs and their stores")
    options = parser.parse_args()
    for size in options.sizes:
        _in_a_new_process(_prepare, size, not options.prepare)
    if not options.prepare:
        small, large = (_in_a_new_process(_figures, size) for size in options.sizes)
        rows = [["relationships", *options.sizes], *([name, small[name], large[name]] for name in small)]
        print(markdown_table(["", "Smaller graph", "Larger graph", "Growth"], [[*r, r[2] / r[1]] for r in rows]))


def _in_a_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _prepare(size: int, with_queries: bool) -> None:
    """Compiling kernels and writing indexes are not to count toward the peak."""
    store_of(f"access-{size}")
    if with_queries:
        _figures(size, budget=0)


def _figures(size: int, budget: float = 0.5) -> dict[str, float]:
    """The queries keep their own parameters, since values of like degree would not be alike in both graphs."""
    peer, figures = GramsimPeer(store_of(f"access-{size}")), {}
    for case in path_cases():
        if case.kind == "one-end" and case.data.startswith("access-"):
            outcome = measure(peer, case, case.query, [case.params] * 1000, budget, compiles=True)
            if outcome.error or outcome.was_cut_off:
                raise RuntimeError(f"{case.name}: {outcome.error or 'cut off'}")
            figures[f"{case.name}, ms"] = 1000 * statistics.median(outcome.times)
            counting = f"{case.query.partition('RETURN')[0]} RETURN count(*) AS paths"
            figures[f"{case.name}, paths found"] = peer.timed(counting, case.params)[1][0]["paths"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return figures | {"peak memory of the process, MB": peak / 1e6}


if __name__ == "__main__":
    main()

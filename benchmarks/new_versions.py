"""What a known statement pays for a new version of the graph: its first run there, over a repeated run.

python -m benchmarks.new_versions [--only NAME]... [--versions COUNT]
"""

import argparse
import statistics
import sys
import warnings

import gramsim
from benchmarks.cypher_calls import Draws, call_of
from benchmarks.cypher_cases import chosen_cases
from benchmarks.data_sets import SNB
from benchmarks.delta import as_pulled, timed, transactions
from benchmarks.harness import DETAILS, geometric_mean, markdown_table
from benchmarks.peers.gramsim_peer import store_of
from gramsim.adapters.store_version import StoreVersion

_OTHER = "MATCH (tag:TagClass {name: 'Thing'})<-[:IS_SUBCLASS_OF]-(below) RETURN count(*)"
_COLUMNS = ["First run", "As the version's first statement"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", action="append", metavar="NAME", help="a query's name or kind")
    parser.add_argument("--versions", type=int, default=40, help="for each query and column")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)  # published queries name properties that the data lacks
    chosen = chosen_cases(["published"], options.only or ["ldbc-short", "ldbc-complex"])
    version = StoreVersion(as_pulled(SNB, store_of(SNB)))
    coming, rows, wrong = transactions(version.graph), [], []
    draws = Draws(lambda text, stored=version: timed(stored, text, {})[1])
    for case in (case for case in chosen if case.data == SNB):
        calls = [call_of(case, case.query, params) for params in draws.of(case)]
        repeated, ratios = [], ([], [])
        for turn in range(2 * options.versions):
            call, is_first_statement = calls[turn // 2 % len(calls)], turn % 2
            timed(version, *call)  # so that both timed runs find these values' data in the processor's caches
            version = version.changed(next(coming))
            if not is_first_statement:
                timed(version, _OTHER, {})
            (first, answer), (second, again) = timed(version, *call), timed(version, *call)
            repeated.append(second)
            ratios[is_first_statement].append(first / second)
            wrong += [case.name] * (case.digest(answer) != case.digest(again))
        rows.append([case.name, case.kind, 1000 * statistics.median(repeated), *map(statistics.median, ratios)])

    summary = []
    for kind in dict.fromkeys(row[1] for row in rows):
        columns = list(zip(*(row[3:] for row in rows if row[1] == kind), strict=True))
        summary.append([kind, len(columns[0]), *(of(column) for column in columns for of in (geometric_mean, max))])
    print(
        f"The time of a first run on a new version of {SNB}, one small transaction after the last, over that of a "
        "repeated run. A version's first statement also builds the index of its changed relationships.\n"
    )
    print(markdown_table(["Queries", "Count", _COLUMNS[0], "Worst", _COLUMNS[1], "Worst"], summary))
    if wrong:
        print(f"\nAnother answer in the repeated run: {', '.join(dict.fromkeys(wrong))}.")
    print(f"\n{DETAILS}\n{markdown_table(['Query', 'Kind', 'Repeated, ms', *_COLUMNS], rows)}")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())

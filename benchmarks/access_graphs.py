"""Access graphs of any size, shaped like a company's directory, as CSV files that gramsim and neo4j-admin both load.

python -m benchmarks.access_graphs FOLDER [--relationships 3000000] [--seed 0]

Users and computers belong to departments. Each department has a group of its staff, one of its administrators and
a help desk; the remaining groups are projects, nested in each other. Names are USER7, GROUP7 and COMPUTER7, but for
the three groups in `BUILT_IN`. Nodes are written in shuffled order, so that their numbers say nothing of the structure.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

Longs = npt.NDArray[np.int64]
BUILT_IN = ("DOMAIN ADMINS", "DOMAIN USERS", "DOMAIN COMPUTERS")
SMALLEST = 3000
_SYSTEMS = pa.array(["Windows 11", "Windows 10", "Windows Server 2022", "Windows Server 2016", "Windows 7"])


@dataclass(frozen=True)
class Sizes:
    users: int
    computers: int
    groups: int
    departments: int


def sizes_of(relationships: int) -> Sizes:
    return Sizes(relationships // 15, relationships // 30, relationships // 100, relationships // 3000)


def write_access_graph(folder: Path, relationships: int = 3_000_000, seed: int = 0) -> None:
    """Exactly that many relationships, about nine a node. No two have the same type and ends."""
    if relationships < SMALLEST:
        raise ValueError(f"an access graph has at least {SMALLEST:,} relationships")
    directory = _Directory(sizes_of(relationships), np.random.default_rng(seed))
    folder.mkdir(parents=True, exist_ok=True)
    for label, columns in directory.nodes():
        order = directory.rng.permutation(len(columns[":ID"]))
        _write(folder / f"nodes-{label}.csv", pa.table(columns).take(order), ":LABEL", label)
    for name, sources, targets in directory.relationships(relationships):
        ends = pa.table({":START_ID": sources, ":END_ID": targets})
        _write(folder / f"relationships-{name}.csv", ends, ":TYPE", name)


class _Directory:
    def __init__(self, sizes: Sizes, rng: np.random.Generator) -> None:
        self.rng = rng
        self.node_count = sizes.users + sizes.computers + sizes.groups
        numbers = rng.permutation(self.node_count)
        self.users, self.computers, self.groups = np.split(numbers, np.cumsum([sizes.users, sizes.computers]))
        kinds = np.cumsum([len(BUILT_IN), *[sizes.departments] * 3])
        self.built_in, self.staff, self.admins, self.help_desks, self.projects = np.split(self.groups, kinds)
        self.user_department = self._skewed(np.arange(sizes.departments), sizes.users, 1.3)
        self.computer_department = self.user_department[: sizes.computers]  # user i sits at computer i

    def nodes(self) -> Iterator[tuple[str, dict[str, Any]]]:
        users, computers, groups = len(self.users), len(self.computers), len(self.groups)
        yield (
            "User",
            {
                ":ID": self.users,
                "name": _names("USER", users),
                "department:long": self.user_department,
                "enabled:boolean": self.rng.random(users) < 0.9,
                "owned:boolean": self.rng.random(users) < 0.001,
            },
        )
        yield (
            "Computer",
            {
                ":ID": self.computers,
                "name": _names("COMPUTER", computers),
                "department:long": self.computer_department,
                "system": _SYSTEMS.take(self._skewed(np.arange(len(_SYSTEMS)), computers)),
            },
        )
        names = pa.concat_arrays([pa.array(BUILT_IN), _names("GROUP", groups)[len(BUILT_IN) :]])
        is_high_value = self.rng.random(groups) < 0.001
        is_high_value[0] = True
        yield "Group", {":ID": self.groups, "name": names, "highvalue:boolean": is_high_value}

    def relationships(self, total: int) -> Iterator[tuple[str, Longs, Longs]]:
        """Each type's sources and targets. Users join projects until there are `total` relationships."""
        for name, parts in self._rights():
            pairs = self._pairs(parts)
            total -= len(pairs)
            yield name, *np.divmod(pairs, self.node_count)
        fixed = self._pairs(self._memberships())
        missing = total - len(fixed)
        drawn = self._pairs([(self._skewed(self.users, 3 * missing, 1.5), self._skewed(self.projects, 3 * missing))])
        pairs = np.sort(np.concatenate([fixed, self.rng.choice(drawn, missing, replace=False)]))
        yield "MemberOf", *np.divmod(pairs, self.node_count)

    def _memberships(self) -> list[tuple[Any, Any]]:
        domain_admins, domain_users, domain_computers = self.built_in
        projects, some = self.projects, self._some
        nested = self.rng.integers(1, len(projects), size=3 * len(projects) // 2)
        admins, helpers = some(np.arange(len(self.users)), 0.015), some(np.arange(len(self.users)), 0.02)
        misplaced = some(self.admins, 0.2)
        return [
            (self.users, domain_users),
            (self.computers, domain_computers),
            (self.users, self.staff[self.user_department]),
            (self.users[admins], self.admins[self.user_department[admins]]),
            (self.users[helpers], self.help_desks[self.user_department[helpers]]),
            (some(self.users, 0.0002), domain_admins),
            (some(self.admins, 0.005), domain_admins),
            # A project is part of an older one, but for a few, which close cycles.
            (projects[nested], projects[(nested * self.rng.random(len(nested)) ** 1.5).astype(np.int64)]),
            (rare := some(projects[len(projects) // 10 :], 0.01), self._skewed(projects, len(rare), 1)),
            (self._skewed(projects, len(misplaced), 1), misplaced),
        ]

    def _rights(self) -> Iterator[tuple[str, list[tuple[Any, Any]]]]:
        users, computers, groups, skewed, some = self.users, self.computers, self.groups, self._skewed, self._some
        domain_admins, count = self.built_in[0], len(self.computers)
        deputies = skewed(self.admins, len(self.admins))  # each department is also served by another one
        owners = some(np.arange(count), 0.3)
        yield "HasSession", [(computers, users[:count]), (skewed(computers, count), skewed(users, count, 1))]
        yield (
            "AdminTo",
            [
                (domain_admins, computers),
                (self.admins[self.computer_department], computers),
                (deputies[self.computer_department], computers),
                (users[owners], computers[owners]),
            ],
        )
        yield "CanRDP", [(self.help_desks[self.computer_department], computers), (skewed(groups[3:], count), computers)]
        yield "GenericAll", [(domain_admins, users), (domain_admins, groups)]
        yield "ForceChangePassword", [(self.help_desks[self.user_department], users)]
        yield "AddMember", [(skewed(users, len(self.projects), 1), self.projects)]
        yield "GenericWrite", [(skewed(self.admins, count), skewed(users, count, 1))]

    def _pairs(self, parts: list[tuple[Any, Any]]) -> Longs:
        """The distinct pairs of different nodes, each as one number, in order."""
        pairs = np.sort(np.concatenate([(s * self.node_count + t)[s != t] for s, t in parts]))
        return pairs[np.concatenate([[True], pairs[1:] != pairs[:-1]])]

    def _skewed(self, values: Longs, count: int, power: float = 2.5) -> Longs:
        """The first values are drawn most often, by a power law; a power of 1 draws evenly."""
        return values[(len(values) * self.rng.random(count) ** power).astype(np.int64)]

    def _some(self, values: Longs, share: float) -> Longs:
        return self.rng.choice(values, max(1, round(share * len(values))), replace=False)


def _names(prefix: str, count: int) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(np.arange(count)).cast(pa.string()), "")


def _write(path: Path, table: pa.Table, role: str, name: str) -> None:
    table = table.append_column(role, pa.repeat(name, len(table)))
    with path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--relationships", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.relationships < SMALLEST:
        parser.error(f"--relationships must be at least {SMALLEST}")
    write_access_graph(options.folder, options.relationships, options.seed)


if __name__ == "__main__":
    main()

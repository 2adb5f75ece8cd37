"""Applies the rules until nothing new follows. A rule that has run before looks only at what has come since."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...grammar_engine.base.arrays import Longs, sorted_set
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.progress import Advance
from .equality import Equality
from .facts import Pairs, Relation, pack, union, unpack, with_part
from .join import Premise, Rows, chosen, join, size_of
from .ontology import Ontology
from .rules import Atom, Profile, Rule, atoms_of

_KEYS_BEFORE_ADDING = 1 << 22
_MOST_CLASHES = 1000


@dataclass(eq=False)
class _Case:
    """A rule for one choice of predicates, with all rows of the schema that make that choice."""

    predicates: dict[str, int]
    rows: Rows
    ran_at: int = 0
    from_others: list[Pairs] = field(default_factory=list)


class Application:
    """A rule, written out for lists of one length, and how far it has come."""

    def __init__(self, rule: Rule, length: int = 0) -> None:
        self.name = rule.name
        self.schema, self.data, self.then = (atoms_of(part, length) for part in (rule.schema, rule.data, rule.then))
        atoms = [*self.schema, *self.data, *self.then]
        self.constants = sorted({word for atom in atoms for word in (atom.subject, atom.object) if word[0] != "?"})
        self.needs = [atom.predicate for atom in (*self.schema, *self.data) if atom.predicate[0] not in "?!"]
        self.words = {*self.constants, *(atom.predicate for atom in atoms if atom.predicate[0] not in "?!")}
        self.cases: dict[tuple[int, ...], _Case] = {}
        self.planned_at = 0


class Closure:
    """`relations` may still hold triples of terms that have since been merged into others. They are true, too."""

    def __init__(self, ontology: Ontology, limit: int, advance: Advance) -> None:
        self._ontology, self._terms, self._limit, self._advance = ontology, ontology.terms, limit, advance
        self.relations: defaultdict[int, Relation] = defaultdict(Relation)
        self.equality = Equality(self._terms.count)
        self.clashes: dict[tuple[int, int], str] = {}
        """Some pairs of literals that would have to be the same, and the rule that says so."""
        self._applications: list[Application] = []
        self._time, self._size, self._rewritten = 1, 0, 0
        for predicate, pairs in ontology.asserted.items():
            self._size += self.relations[predicate].add(pairs.by_subject, self._time, None)

    def close(self, profile: Profile) -> None:
        on_schema, on_data = self._written_out(profile.on_schema), self._written_out(profile.on_data)
        self._applications = [*on_schema, *on_data]
        for predicate, keys in self._ontology.given() if profile.checks else ():
            self._add(predicate, keys, None)
        while True:
            while self._round(on_schema):
                pass
            if not self._round(on_data):
                return

    def first_match(self, rule: Rule) -> list[tuple[int, int, int]]:
        """The triples of one match of a rule's premises, if there is any."""
        check = Application(rule)
        for case, rows in self._matches(check):
            terms = {name: int(column[0]) for name, column in rows.items()}
            atoms = [atom for atom in (*check.data, *check.schema) if atom.predicate[0] not in "#!"]
            return [(terms[atom.subject], self._predicate(atom, case), terms[atom.object]) for atom in atoms]
        return []

    def entailed(self) -> Iterator[tuple[int, Longs]]:
        """Each predicate with all its pairs, sorted. Terms that are the same have the same triples."""
        count, equality = self._terms.count, self.equality
        found = {name: union(one.parts).by_subject for name, one in self.relations.items() if name < count}
        if not len(equality.followers):
            yield from found.items()
            return
        sizes, multiplied = equality.multiplier()
        products = (sizes[name] * np.multiply(*(sizes[end] for end in unpack(keys))) for name, keys in found.items())
        if (total := sum(product.sum(dtype=np.float64) for product in products)) > self._limit:
            raise self._too_many_alike(int(total))
        for name, keys in found.items():
            if sizes[name]:
                every = multiplied(keys)
                yield from ((member, every) for member in equality.members(name))

    def _written_out(self, rules: Iterable[Rule]) -> list[Application]:
        def lengths(rule: Rule) -> list[int]:
            return self._ontology.lengths(atoms_of(rule.schema)[0].predicate) if "[i]" in rule.schema else [0]

        return [Application(rule, length) for rule in rules for length in lengths(rule)]

    def _round(self, applications: Sequence[Application]) -> bool:
        """Apply each rule until it gives no more. Whether any gave something."""
        start = self._time
        for application in applications:
            before = 0
            while before != self._time:
                before = self._time
                self._apply(application)
        return self._time != start

    def _apply(self, application: Application) -> None:
        waiting: defaultdict[int, list[Longs]] = defaultdict(list)
        count, leader = 0, self.equality.leader

        def add_waiting() -> None:
            for predicate, keys in waiting.items():
                self._add(predicate, sorted_set(np.concatenate(keys)), application)
            waiting.clear()

        for case, rows in self._matches(application):
            for atom in application.then:
                subjects, objects = rows[atom.subject], rows[atom.object]
                if atom.predicate == "owl:sameAs":
                    self._merge(subjects, objects, application.name)
                    continue
                if len(self.equality.followers):
                    subjects, objects = leader[subjects], leader[objects]
                waiting[self.equality.leader_of(self._predicate(atom, case))].append(pack(subjects, objects))
                count += len(subjects)
            if count > _KEYS_BEFORE_ADDING:
                add_waiting()
                count = 0
        add_waiting()
        if self._rewritten < len(self.equality.followers):
            self._rewrite()

    def _matches(self, application: Application) -> Iterator[tuple[_Case, Rows]]:
        """At least the matches that use a triple which the rule has not seen."""
        if not all(self._number(word) in self.relations for word in application.needs):
            return
        self._plan(application)
        for case in application.cases.values():
            for premises in self._ways(application, case):
                yield from ((case, rows) for rows in join(case.rows, premises))

    def _plan(self, application: Application) -> None:
        """Join the premises on the schema, if it has changed. A case that gains rows starts afresh."""
        relations = [self.relations.get(self._predicate(atom)) for atom in application.schema]
        if application.planned_at >= max((one.changed_at for one in relations if one), default=1):
            return
        application.planned_at = self._time
        start = {word: np.array([self._number(word)]) for word in application.constants} or {"": np.zeros(1, np.int64)}
        batches = list(join(start, _premises(application.schema, relations)))
        if not batches:
            return
        later = [*application.data, *application.then]
        names = sorted({atom.predicate for atom in later if atom.predicate[0] == "?"})
        columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        shown = [] if application.then else application.schema  # an inconsistency's example has them all
        used = {word for atom in (*later, *shown) for word in (atom.subject, atom.object)}
        rows = {name: columns[name] for name in columns if name in used} or {"": next(iter(columns.values()))}
        for choice, places in _grouped([columns[name] for name in names], size_of(rows)).items():
            if choice not in application.cases or size_of(application.cases[choice].rows) < len(places):
                application.cases[choice] = _Case(dict(zip(names, choice, strict=True)), chosen(rows, places))

    def _ways(self, application: Application, case: _Case) -> list[list[Premise]]:
        """The joins to run: the whole rule at first, and later one for each premise that has new triples."""
        atoms, ran_at = application.data, case.ran_at
        relations = [self.relations.get(self._predicate(atom, case)) for atom in atoms]
        if all(one is None or one.changed_at <= ran_at for one in relations):
            return []
        case.ran_at = self._time
        whole, news = _premises(atoms, relations), {}
        for place, (atom, relation) in enumerate(zip(atoms, relations, strict=True)):
            if relation and (ran_at or atom.from_others):
                news[place] = relation.since(ran_at, application if atom.from_others else None)
            if atom.from_others:
                if news.get(place):
                    case.from_others = with_part(case.from_others, news[place][0])
                whole[place] = whole[place]._replace(parts=case.from_others)
        largest = max(sum(map(len, premise.parts or ())) for premise in whole)
        if not ran_at or sum(len(part) for new in news.values() for part in new) > 2 * largest:
            return [whole]  # one join of everything costs less than several of nearly everything
        return [[whole[at]._replace(parts=new), *whole[:at], *whole[at + 1 :]] for at, new in news.items() if new]

    def _add(self, predicate: int, keys: Longs, maker: Application | None, *, again: bool = False) -> None:
        relation = self.relations[predicate]
        new = relation.add(keys, self._time + 1, maker, again=again)
        self._time, self._size = max(self._time, relation.changed_at), self._size + new
        self._advance(new)
        if self._size > self._limit:
            cause = f"the rule {maker.name} was still adding to" if maker else "they were still growing in"
            name = self._terms.shown(predicate) if predicate < self._terms.count else "a list"
            raise SourceError(f"the inferred triples would not fit in memory: at {self._size:,}, {cause} {name}")

    def _merge(self, left: Longs, right: Longs, rule: str) -> None:
        """A literal is never merged: two that differ are an inconsistency, and a resource is no literal."""
        is_literal, followers = self._terms.is_literal, len(self.equality.followers)
        if len(self.clashes) < _MOST_CLASHES:
            both = np.flatnonzero(is_literal[left] & is_literal[right] & (left != right))[:_MOST_CLASHES]
            self.clashes |= dict.fromkeys(zip(left[both].tolist(), right[both].tolist(), strict=True), rule)
        neither = ~(is_literal[left] | is_literal[right])
        self.equality.merge(left[neither], right[neither])
        if len(self.equality.followers) > followers:
            sizes = self.equality.groups()[1]
            if (total := int(sizes @ sizes)) > self._limit:
                raise self._too_many_alike(total)

    def _rewrite(self) -> None:
        """Say of their leaders what is known of the terms that were merged last.

        The copies count as new even where they are known, since a premise with ^ must find them.
        """
        leader, merged = self.equality.leader, np.sort(self.equality.followers[self._rewritten :])
        self._rewritten, gone = len(self.equality.followers), set(merged.tolist())
        for predicate, relation in list(self.relations.items()):
            premise = Premise("s", "o", relation.parts)
            starts = [{"": merged[:1]}] if predicate in gone else [{"s": merged}, {"o": merged}]
            keys = [pack(leader[rows["s"]], leader[rows["o"]]) for start in starts for rows in join(start, [premise])]
            if keys:
                self._add(self.equality.leader_of(predicate), sorted_set(np.concatenate(keys)), None, again=True)
        leaders = sorted_set(leader[merged])
        self._add(self._number("owl:sameAs"), pack(leaders, leaders), None, again=True)
        for application in self._applications:
            if any(self._terms[word] != self._number(word) for word in application.words):
                application.cases, application.planned_at = {}, 0

    def _too_many_alike(self, total: int) -> SourceError:
        leaders, sizes = self.equality.groups()
        examples = " and ".join(map(self._terms.shown, self.equality.members(int(leaders[sizes.argmax()]))[:2]))
        return SourceError(
            f"the inferred triples would not fit in memory: owl:sameAs makes at least {total:,} of them. Its largest "
            f"group has {sizes.max():,} terms, such as {examples}; look for a key or an inverse functional property "
            "whose value many share, or use --infer rdfs"
        )

    def _number(self, word: str) -> int:
        return self.equality.leader_of(self._terms[word])

    def _predicate(self, atom: Atom, case: _Case | None = None) -> int:
        return case.predicates[atom.predicate] if case and atom.predicate[0] == "?" else self._number(atom.predicate)


def _premises(atoms: Sequence[Atom], relations: Sequence[Relation | None]) -> list[Premise]:
    return [
        Premise(atom.subject, atom.object, None if atom.predicate == "!=" else relation.parts if relation else [])
        for atom, relation in zip(atoms, relations, strict=True)
    ]


def _grouped(columns: Sequence[Longs], count: int) -> dict[tuple[int, ...], Longs]:
    """The places of each distinct row."""
    if not columns:
        return {(): np.arange(count)}
    order = np.lexsort(columns)
    rows = np.column_stack(columns)[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return dict(zip(map(tuple, rows[starts].tolist()), np.split(order, starts[1:]), strict=True))

"""Finds the keys of relational tables from the names of their columns: whose id each column is, or refers to."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ..base.column_names import folded, words_of
from ..base.header import EDGES, NODES
from ..base.names import label_from, side_named
from ..base.table import Table

_KEY_WORDS = ("id", "key", "uuid", "code", "no", "nr", "number")
_SOURCE_WORDS, _TARGET_WORDS = {"from", "source", "src", "start"}, {"to", "target", "dst", "dest", "end"}
_ROLE_WORDS = {"a", "b", "fk", *_SOURCE_WORDS, *_TARGET_WORDS}
_RELATIVES = {  # what one row is to another, which may well be of its own table
    *("parent", "child", "manager", "boss", "supervisor", "friend", "follower", "followee", "followed", "following"),
    *("other", "related", "similar", "next", "previous", "prev", "reply", "sender", "receiver", "recipient", "owner"),
    *("author", "creator", "origin", "destination", "node", "vertex", "mother", "father", "spouse", "partner"),
}
_PLURALS = (("people", "person"), ("children", "child"), ("ies", "y"), ("ves", "f"), ("es", ""), ("s", ""))


@dataclass(eq=False)
class Relation:
    """The tables of one name and one header, such as the parts of one large table."""

    name: str
    tables: list[Table]
    key: int | None = None  # the position of its own id
    references: dict[int, "Relation"] = field(default_factory=dict)  # by position

    @property
    def names(self) -> tuple[str, ...]:
        """Its columns."""
        return self.tables[0].header.names

    @property
    def known_side(self) -> str | None:
        """What its header says that it holds."""
        return next(iter(self.tables[0].header.columns), None)

    @property
    def named_side(self) -> str | None:
        """What the user or its name says that it holds."""
        return self.tables[0].side or side_named(self.tables[0].stem)

    def first_values(self, position: int) -> list[str]:
        """The first values of one column."""
        return next(filter(None, (table.first_values(position) for table in self.tables)), [])

    def is_unique(self, position: int) -> bool:
        """Whether the first rows all have a value of their own in this column."""
        values = self.first_values(position)
        return len(set(values)) == next(filter(None, (len(table.sample()) for table in self.tables)), 0)

    def ends(self) -> tuple[int, int] | None:
        """The source and the target, if it has just two references: in their order, unless their names say another."""
        if len(self.references) != 2:
            return None
        one, other = sorted(self.references)
        is_reversed = _TARGET_WORDS & set(words_of(self.names[one])) or _SOURCE_WORDS & set(words_of(self.names[other]))
        return (other, one) if is_reversed else (one, other)


def relations_of(tables: Sequence[Table]) -> list[Relation]:
    """The plain tables, with the keys and the references that their names leave no doubt about."""
    found: dict[tuple[str, tuple[str, ...]], Relation] = {}
    for table in tables:
        if table.header.dialect == "plain":
            name = (table.given_name or "").partition(":")[0] or label_from(table.stem, "")
            found.setdefault((name, table.header.names), Relation(name, [])).tables.append(table)
    relations = list(found.values())
    for relation in relations:
        relation.key = _own_key(relation)
    for relation in relations:
        if relation.key is None and not relation.known_side and relation.named_side != EDGES:
            relation.key = _only_key(relation, _owners(relations))
    owners = _owners(relations)
    for relation in relations:
        for position, name in enumerate(relation.names):
            owner = next((owners[subject] for subject in _subjects(name) if subject in owners), None)
            if owner and position != relation.key and relation.known_side != EDGES:
                relation.references[position] = owner
    return relations


def is_key_name(name: str) -> bool:
    """Whether a column is named like `cook_id`, `Person1Id` or `Person.id`."""
    return "id" in words_of(name) and bool(re.fullmatch(r"[\w .-]+", name))


def spelt_name(relation: Relation, relations: Sequence[Relation]) -> str:
    """A table's name, as LDBC's headers spell it where there are any: `TagClass` for `tagclass_0_0.csv`."""
    names = (name for one in relations for name in one.names if name.lower() == f"{relation.name.lower()}.id")
    return relation.name if relation.tables[0].given_name else next((name[:-3] for name in names), relation.name)


def singular_forms(name: str) -> list[str]:
    """A folded name, and each word of which it may be the plural."""
    name = folded(name)
    forms = [name[: -len(plural)] + singular for plural, singular in _PLURALS if name.endswith(plural)]
    return [form for form in (name, *forms) if form]


def subject_of(name: str) -> str:
    """`Person` for `Person.id` and `person_id`, as the column spells it."""
    return re.sub(rf"(?i)^id[\W_]+|[\W_]*({'|'.join(_KEY_WORDS)})([\W_]*\d+)?$", "", name)


def thing_of(name: str) -> str:
    """What a column such as `userId` numbers; "" where it names only a role, as `parent_id` and `to_id` do."""
    words = [word for word in words_of(subject_of(name)) if not word.isdigit() and word not in _KEY_WORDS]
    return "" if _RELATIVES & set(words) else "".join(word for word in words if word not in _ROLE_WORDS)


def _own_key(relation: Relation) -> int | None:
    if relation.known_side:
        return next((column.position for column in relation.tables[0].header.with_role(NODES, "id")), None)
    spellings = {
        joined for form in singular_forms(relation.name) for word in _KEY_WORDS for joined in (form + word, word + form)
    }
    own = [at for at, name in enumerate(relation.names) if folded(name).replace(".", "") in spellings]
    own = [at for at in own if is_key_name(relation.names[at])] or own
    is_first = len(own) == 1 and not any(map(is_key_name, relation.names[: own[0]]))  # not friends(user_id, friend_id)
    return own[0] if is_first and relation.named_side != EDGES else None


def _only_key(relation: Relation, owners: dict[str, Relation]) -> int | None:
    """The first column of a table such as `staff(employee_id, name)`."""
    keys = [at for at, name in enumerate(relation.names) if is_key_name(name)]
    is_free = keys == [0] and not any(subject in owners for subject in _subjects(relation.names[0]))
    return 0 if is_free and relation.is_unique(0) else None


def _owners(relations: list[Relation]) -> dict[str, Relation]:
    owners: dict[str, Relation] = {}
    for relation in relations:
        if relation.key is not None and relation.named_side != EDGES:
            for name in (folded(subject_of(relation.names[relation.key])), *singular_forms(relation.name)):
                if name:
                    owners.setdefault(name, relation)
    return owners


def _subjects(name: str) -> Iterator[str]:
    """What a column may be the id of, the likeliest first: `creatorperson` and `person` for `CreatorPersonId`."""
    words = [word for word in words_of(name) if not word.isdigit() and word not in _ROLE_WORDS]
    if words and (words[-1] in _KEY_WORDS or words[0] == "id"):
        subject = words[:-1] if words[-1] in _KEY_WORDS else words[1:]
        yield from (
            "".join(subject[start:]) for start in range(len(subject) if "id" in words else min(len(subject), 1))
        )
    elif len(words) == 1 and words[0].endswith("id"):
        yield words[0][:-2]
    elif len(words) == 1 and len(words_of(name)) > 1:  # person1, from_cook
        yield words[0]

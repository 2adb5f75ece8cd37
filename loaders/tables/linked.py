"""Explains, with no option, the tables whose columns are named for other tables: `Person.id|Place.id`, `cook_id`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from ..base.column_names import USUAL_NAMES, find_ends, find_name, words_of
from ..base.header import EDGES, NODES
from ..base.options import LoadOptions
from ..base.table import Table
from .mapped import with_entry
from .mapping import Entry, Key
from .schema import Relation, is_key_name, relations_of, singular_forms, spelt_name, subject_of


def link_tables(tables: Sequence[Table], options: LoadOptions, wanted: Collection[str]) -> list[Table]:
    """The tables, with a meaning for each whose names leave no doubt. `wanted` are the sources that the user named.

    Where all edges say which table each end is from, each table of nodes gets an ID space of its own.
    """
    relations = relations_of(tables)
    unread = [one for one in relations if not one.known_side or _is_misnamed(one)]
    if not unread:
        return list(tables)
    linked = [one for one in unread if (one.key is None or one.known_side) and one.ends() and one.named_side != NODES]
    keyed = [one for one in unread if one.key is not None and not one.known_side]
    if any(owner is not one for one in keyed for owner in one.references.values()):
        return list(tables)  # foreign keys need names and directions, which are the user's to choose
    has_edges = any(EDGES in table.header.columns for table in tables)
    if not linked:
        if not has_edges and any(one.references for one in unread if one not in keyed):
            return list(tables)
        keyed = [one for one in keyed if _is_needed(one, relations, wanted, has_edges)]
    nodes = keyed + [one for one in relations if one.known_side == NODES and one not in unread]
    changed: dict[int, Table] = {}
    for one in unread:
        ends = None if one in linked or one in keyed else find_ends(one.names, options, are_edges=True)
        if ends and _are_ends(ends[:2], one, nodes, has_edges):
            changed |= {
                id(table): _as_edges(table, [Key((at + 1,), "") for at in ends[:2]], options) for table in one.tables
            }
    is_shared = has_edges or bool(changed) or not (linked or len(keyed) > 1)
    is_shared |= any(_is_ambiguous(one.names[at], nodes) for one in linked for at in one.references)
    spaces = {one: "" if is_shared else spelt_name(one, linked) or subject_of(one.names[one.key or 0]) for one in nodes}
    for one in nodes:
        for table in one.tables:
            changed[id(table)] = _as_nodes(table, one, spaces[one], options)
    for one in linked:
        keys = [Key((at + 1,), spaces.get(one.references[at], "")) for at in one.ends() or ()]
        changed |= {id(table): _as_edges(table, keys, options) for table in one.tables}
    return [changed.get(id(table), table) for table in tables]


def _is_ambiguous(name: str, nodes: list[Relation]) -> bool:
    """Whether a column such as `node_id_a` is named for the id of several tables, and for none of those tables."""
    words = set(words_of(name))
    if any(words & {*singular_forms(one.name)} for one in nodes):
        return False
    subjects = (set(words_of(subject_of(one.names[one.key or 0]))) for one in nodes)
    return sum(bool(subject) and subject <= words for subject in subjects) > 1


def _is_needed(relation: Relation, relations: list[Relation], wanted: Collection[str], has_edges: bool) -> bool:
    """Whether a table such as cooks(cook_id) holds nodes of the graph, though no column refers to it by name."""
    if relation.named_side == NODES:
        return True
    ids = set(relation.first_values(relation.key or 0))
    if ids & _values_in(relations, EDGES, ("source", "target")) - _values_in(relations, NODES, ("id",)):
        return True
    has_one_key = sum(map(is_key_name, relation.names)) < 2
    return has_one_key and (not has_edges or relation.tables[0].source in wanted)


def _values_in(relations: list[Relation], side: str, roles: Sequence[str]) -> set[str]:
    columns = (
        (one, column) for one in relations for role in roles for column in one.tables[0].header.with_role(side, role)
    )
    return {value for one, column in columns for value in one.first_values(column.position)}


def _is_misnamed(relation: Relation) -> bool:
    """Whether its `id` column made nodes of a table whose name and columns both say that it holds edges."""
    if relation.known_side != NODES or relation.named_side != EDGES:
        return False
    return bool(relation.ends() or find_ends(relation.names, LoadOptions(), are_edges=True))


def _are_ends(ends: tuple[int, int], relation: Relation, nodes: list[Relation], has_edges: bool) -> bool:
    """Whether columns such as `parent` and `child`, or `start` and `end`, are an edge's ends here."""
    if relation.named_side:
        return relation.named_side == EDGES and bool(nodes or not relation.name or not relation.known_side)
    if any(is_key_name(name) for at, name in enumerate(relation.names) if at not in ends):
        return False
    if not nodes:
        return not has_edges and set(ends) == {0, 1}
    ids = {value for one in nodes for value in one.first_values(one.key or 0)}
    return all(ids & set(relation.first_values(at)) for at in ends)


def _role_column(names: Sequence[str], given: str | None, role: str) -> int | None:
    position = find_name(names, *(USUAL_NAMES[role] if given is None else [given]))
    return None if position is None else position + 1


def _as_nodes(table: Table, relation: Relation, space: str, options: LoadOptions) -> Table:
    if relation.known_side:
        ids = (replace(column, space=space) for column in table.header.with_role(NODES, "id"))
        return replace(table, header=table.header.with_columns(NODES, ids))
    key = Key(((relation.key or 0) + 1,), space)
    entry = Entry(NODES, (), "", (key,), _role_column(relation.names, options.label_column, "label"))
    return replace(with_entry(table, entry, table.source), side=table.side)


def _as_edges(table: Table, keys: list[Key], options: LoadOptions) -> Table:
    entry = Entry(EDGES, (), "", tuple(keys), _role_column(table.header.names, options.type_column, "type"))
    return with_entry(table, entry, table.source)

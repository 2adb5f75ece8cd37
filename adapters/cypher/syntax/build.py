"""Turns lark's parse tree into the syntax tree. Each method is named for the grammar rule that it builds."""

from dataclasses import replace
from typing import Any

import lark

from ....grammar_engine.base.errors import QuerySyntaxError
from . import tree as s
from .build_patterns import PatternBuilder
from .show import read_show


def build_query(tree: lark.Tree[lark.Token], text: str) -> s.Query:
    """The query that `tree` spells."""
    query: s.Query = _Calls(text).build(tree, 0)
    return query


class _Clauses(PatternBuilder):
    def on_query(self, *parts: Any) -> s.Query:
        return s.Query(parts[::2], self.one_kind_of_union(parts[1::2]), at=self.at)

    def on_union(self, *words: lark.Token) -> lark.Token:
        return words[-1]

    def one_kind_of_union(self, unions: tuple[lark.Token, ...]) -> bool:
        for word in unions:
            if (word.type == "ALL") != (unions[0].type == "ALL"):
                raise QuerySyntaxError("UNION and UNION ALL do not mix", self.text, word.start_pos)
        return bool(unions) and unions[0].type != "ALL"

    def on_branch(self, *parts: s.Clause | list[s.Clause]) -> tuple[s.Clause, ...]:
        return tuple(clause for part in parts for clause in (part if isinstance(part, list) else [part]))

    def on_match(self, paths: tuple[s.PathPattern, ...], *rest: Any) -> s.Match:
        return s.Match(paths, rest[-1], at=self.at)

    def on_hint(self, *_: Any) -> None:
        """A hint tells Neo4j how to run a query, and changes no answer."""

    on_bare_match = on_match

    def on_optional_match(self, paths: tuple[s.PathPattern, ...], *rest: Any) -> s.Match:
        return s.Match(paths, rest[-1], optional=True, at=self.at)

    def on_finish(self) -> s.Finish:
        return s.Finish(at=self.at)

    def on_unwind(self, source: s.Expression, name: str) -> s.Unwind:
        return s.Unwind(source, str(name), at=self.at)

    def on_projection(self, word: lark.Token, distinct: Any, parts: Any, order: Any, *rest: Any) -> s.Projection:
        items = tuple(part for part in parts if isinstance(part, s.Item))
        final, star = word.type == "RETURN", len(items) < len(parts)
        if final and rest[-1]:
            raise QuerySyntaxError("RETURN takes no WHERE; put it after a WITH", self.text, rest[-1].at)
        return s.Projection(items, final, star, distinct is not None, order or (), *rest, at=self.at)

    def on_window(self, order: tuple[s.SortKey, ...], skip: Any, limit: Any) -> s.Projection:
        """ORDER BY, SKIP or LIMIT as a clause of its own."""
        return s.Projection((), star=True, order=order, skip=skip, limit=limit, at=self.at)

    def on_skip_window(self, skip: s.Expression | None, limit: s.Expression | None) -> s.Projection:
        return self.on_window((), skip, limit)

    def on_limit_window(self, limit: s.Expression) -> s.Projection:
        return self.on_window((), None, limit)

    def on_item(self, expression: s.Expression, alias: str | None) -> s.Item:
        if alias is None and isinstance(expression, s.MapProjection) and isinstance(expression.subject, s.Variable):
            alias = expression.subject.name
        written = expression.name if isinstance(expression, s.Variable) else self.text[self.at : self.end]
        return s.Item(expression, written if alias is None else str(alias), alias is not None, at=self.at)

    def on_sort_key(self, expression: s.Expression, direction: lark.Token | None) -> s.SortKey:
        return s.SortKey(expression, direction is not None and direction.type.startswith("DESC"), at=self.at)

    def on_set(self, *items: list[s.Clause]) -> list[s.Clause]:
        return [clause for item in items for clause in item]

    def on_set_item(self, target: s.Expression, operator: str | None, value: s.Expression | None) -> list[s.Clause]:
        if value is None:
            return self.label_changes(target, remove=False)
        if not isinstance(target, s.Variable):
            if operator == "+=":
                raise self.invalid("+= takes a variable on its left and a map on its right")
            return [self.property_change(target, value)]
        if operator != "+=" or not isinstance(value, s.MapOf):
            raise self.unsupported("SET of a whole map, other than += {key: value},")
        if not value.keys:
            raise self.invalid("this map is empty, so there is nothing to set")
        return [s.SetProperty(target, *entry, at=self.at) for entry in zip(value.keys, value.values, strict=True)]

    def on_remove(self, *targets: s.Expression) -> list[s.Clause]:
        changes: list[s.Clause] = []
        for target in targets:
            if isinstance(target, s.HasLabels):
                changes += self.label_changes(target, remove=True)
            else:
                changes.append(self.property_change(target, s.Literal(None, at=target.at)))
        return changes

    def property_change(self, target: s.Expression, value: s.Expression) -> s.Clause:
        if not isinstance(target, s.Lookup) or not isinstance(target.subject, s.Variable):
            raise self.unsupported("a change to anything but variable.key or variable:Label")
        return s.SetProperty(target.subject, target.key, value, at=target.at)

    def label_changes(self, target: s.Expression, remove: bool) -> list[s.Clause]:
        if not isinstance(target, s.HasLabels) or not isinstance(target.subject, s.Variable):
            raise self.invalid("expected variable:Label or variable.key = value")
        labels = target.labels.operands if target.labels.operator == "&" else (target.labels,)
        if any(label.value for label in labels):
            raise self.unsupported("a dynamic label in SET or REMOVE")
        if any(label.operator != "name" for label in labels):
            raise self.invalid("SET and REMOVE take plain labels, without |, ! or %")
        return [s.SetLabel(target.subject, label.name, remove, at=label.at) for label in labels]

    def on_merge(self, path: s.PathPattern) -> s.Merge:
        return s.Merge(path, at=self.at)

    def on_delete_word(self, *words: lark.Token) -> bool:
        """Whether it is a DETACH DELETE."""
        return words[0].type == "DETACH"

    def on_delete(self, detach: bool, *subjects: s.Expression) -> list[s.Clause]:
        return [s.Delete(subject, detach, at=self.at) for subject in subjects]


class _Calls(_Clauses):
    def on_call_word(self, *words: str) -> bool:
        """Whether it is an OPTIONAL CALL."""
        return len(words) > 1

    def on_imports(self, names: Any) -> tuple[tuple[s.Variable, ...], bool]:
        listed = names if isinstance(names, tuple) else ()
        return tuple(s.Variable(str(name), at=name.start_pos) for name in listed), names == "*"

    def on_call_subquery(self, optional: bool, imports: Any, query: s.Query) -> s.CallSubquery:
        names, every = imports or (None, False)
        return s.CallSubquery(query, names, every, optional, at=self.at)

    def on_dotted_name(self, *parts: str) -> str:
        return ".".join(parts)

    def on_given(self, arguments: tuple[s.Expression, ...]) -> tuple[s.Expression, ...]:
        return arguments

    def on_yields(self, *items: Any) -> tuple[s.Item, ...]:
        return tuple(item for item in items if isinstance(item, s.Item))

    def on_yielded(self, column: str, alias: str | None) -> s.Item:
        return s.Item(s.Variable(str(column), at=self.at), str(alias or column), at=self.at)

    def on_call_procedure(self, optional: bool, name: str, *parts: Any) -> s.CallProcedure:
        arguments, items, where = parts
        return s.CallProcedure(name, arguments, items, where, optional, at=self.at)

    def on_shown(self, *words: str) -> list[str]:
        return list(map(str, words))

    def on_show(self, words: list[str], items: Any, order: Any, skip: Any, limit: Any, *rest: Any) -> s.Query:
        where, ending = rest
        command = read_show(words)
        if command is None:
            raise self.unsupported(f"SHOW {' '.join(words[:3]).upper()}")
        if ending and (items is None or not ending.final):
            raise self.invalid("only RETURN may follow SHOW, and only after YIELD")
        call = s.CallProcedure(command[0], (), items, None, is_show=True, only=command[1], at=self.at)
        kept = replace(self.on_window(order or (), skip, limit), where=where)
        return s.Query(((call, kept, ending) if ending else (call, kept),), at=self.at)

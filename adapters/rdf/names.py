"""Short names for IRIs: the local name where that is clear, and else a prefixed name."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from urllib.parse import unquote

from ...grammar_engine.base.errors import QueryError

_LOCAL = re.compile(r"[^#/:]*\Z")
_CHOICES_SHOWN = 10


class Names:
    """The IRIs in one role, such as the classes. No IRI is given a name in `reserved`."""

    def __init__(
        self, role: str, iris: Iterable[str], prefixes: Mapping[str, str], reserved: Collection[str] = ()
    ) -> None:
        self._role, self._iris, self._prefixes, self._reserved = role, dict.fromkeys(iris), prefixes, reserved
        self._by_local: dict[str, list[str]] = defaultdict(list)
        for iri in self._iris:
            self._by_local[unquote(_LOCAL.findall(iri)[0])].append(iri)

    def iri_of(self, name: str) -> str | None:
        """The IRI that a whole IRI, `prefix:local`, `prefix__local` or a local name stands for, if any."""
        if name in self._iris:
            return name
        for separator in (":", "__"):
            prefix, found, local = name.partition(separator)
            if found and prefix in self._prefixes and self._prefixes[prefix] + local in self._iris:
                return self._prefixes[prefix] + local
        choices = self._by_local.get(name, [])
        if len(choices) > 1:
            shown = ", ".join(f"`{self._qualified(iri)}`" for iri in sorted(choices)[:_CHOICES_SHOWN])
            more = f" or one of {len(choices) - _CHOICES_SHOWN:,} more" if len(choices) > _CHOICES_SHOWN else ""
            raise QueryError(f"the {self._role} {name} is ambiguous; write one of {shown}{more}")
        return choices[0] if choices else None

    @cached_property
    def shortest(self) -> dict[str, str]:
        """Each IRI's shortest name that `iri_of` takes back to it."""
        names: dict[str, str] = {}
        for local, iris in self._by_local.items():
            clear = local and len(iris) == 1 and local not in self._reserved and self.iri_of(local) == iris[0]
            names |= {iri: local if clear else self._qualified(iri) for iri in iris}
        return names

    def _qualified(self, iri: str) -> str:
        names = (
            f"{prefix}:{iri.removeprefix(namespace)}"
            for prefix, namespace in self._prefixes.items()
            if iri.startswith(namespace)
        )
        return min((name for name in names if name not in self._iris), key=len, default=iri)

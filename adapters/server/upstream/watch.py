"""The leader's own link to the upstream: what is learnt on opening it, and when it may be tried again."""

import math
from dataclasses import replace
from time import monotonic

from ..bolt.summaries import Refusal
from ..wire import Disconnected
from .facts import Facts, clock_offset, read_facts
from .link import ANSWER_SECONDS, Link, Login, Upstream

_QUESTION_SECONDS = 5  # after which the upstream counts as lost
_CLOCK_SECONDS = 60
# Three failed logins in a row lock an account for all its users, and so does each further one.
_FIRST_LOGIN_PAUSE, _LONGEST_LOGIN_PAUSE = 60.0, 3600.0


class LoginRefused(Exception):
    """The upstream does not accept the server's own login."""


class Watch:
    def __init__(self, upstream: Upstream, login: Login, database: str | None) -> None:
        self.upstream, self.login, self.database = upstream, login, database or ""
        self.facts: Facts | None = None  # None while it is closed
        self.database_id = ""
        self.opened_at = self.privileges_changed_at = -math.inf
        self._link: Link | None = None
        self._privileges: str | None = None  # the bookmark of the system database, which holds them
        self._next_login = self._next_clock = -math.inf
        self._login_pause = 0.0
        self._was_open = False

    @property
    def link(self) -> Link:
        assert self._link is not None
        return self._link

    @property
    def may_open(self) -> bool:
        return monotonic() >= self._next_login

    def open(self) -> bool:
        """Log in, and learn what is there. True if users or privileges have changed since the last link."""
        try:
            link = self._link = self.upstream.log_in(*self.login)  # patiently, since Neo4j may have just started
            [[self.database_id, self.database]] = link.rows("CALL db.info() YIELD id, name", self.database or None)
        except Refusal as refusal:
            if ".Security." not in refusal.code:
                raise
            self._login_pause = min(max(_FIRST_LOGIN_PAUSE, 2 * self._login_pause), _LONGEST_LOGIN_PAUSE)
            self._next_login = monotonic() + self._login_pause
            raise LoginRefused from None
        self._login_pause, self._was_open, self._next_clock = 0.0, True, monotonic() + _CLOCK_SECONDS
        changed, self.opened_at = self.privileges_changed(), monotonic()
        self.facts = read_facts(link, self.database)
        link.seconds = _QUESTION_SECONDS
        return changed

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = self.facts = None

    def bookmark(self) -> str:
        """Stands for the database's newest commit."""
        return self.link.bookmark(self.database)

    def counts(self) -> tuple[int, int]:
        """Of nodes and of relationships. For a role that may not see everything, this is a full scan."""
        queries = "MATCH (n) RETURN count(n)", "MATCH ()-[r]->() RETURN count(r)"
        self.link.seconds = 10 * ANSWER_SECONDS
        nodes, relationships = (self.link.rows(query, self.database)[0][0] for query in queries)
        self.link.seconds = _QUESTION_SECONDS
        return nodes, relationships

    def privileges_changed(self) -> bool:
        """Whether anything has been committed to the system database since the last call."""
        earlier, self._privileges = self._privileges, self.link.bookmark("system")
        if changed := earlier not in (None, self._privileges):
            self.privileges_changed_at = monotonic()
        return changed

    def set_clock(self) -> None:
        """Now and then, measure again how the clocks differ."""
        if self.facts is not None and monotonic() > self._next_clock:
            self._next_clock = monotonic() + _CLOCK_SECONDS
            self.facts = replace(self.facts, clock_offset=clock_offset(self.link, self.database))

    def diagnosis(self, error: Disconnected | Refusal | LoginRefused) -> str:
        if isinstance(error, Disconnected):
            return f"cannot reach {self.upstream.uri}: {error}"
        if isinstance(error, Refusal):
            return f"{self.upstream.uri}: {error.message}"
        refused = f"{self.upstream.uri} did not accept the server's login; set NEO4J_USERNAME and NEO4J_PASSWORD"
        waiting = f", and restart. So as not to lock the account, the next try is in {self._login_pause:.0f} seconds"
        return refused + waiting * self._was_open

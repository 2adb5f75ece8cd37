"""A replica and its leader in one process."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from time import monotonic

from ....loaders.neo4j.bookmarks import covers
from ..snapshot_manager import ServedVersion
from .leader import REFRESH_SHARE, Leader
from .link import Login, Upstream
from .replica import Replica

__all__ = ["REFRESH_SHARE", "Follower", "covers"]


class Follower(Replica):
    def __init__(
        self,
        path: Path,
        upstream: Upstream,
        login: Login,
        users: Iterable[str] = (),
        max_lag: float = 0,
        refresh_share: float = REFRESH_SHARE,
        database: str | None = None,
        builds: bool = False,
    ) -> None:
        self.leader = Leader(path, upstream, login, refresh_share, database, builds)
        super().__init__(path, upstream, login, partial(self.leader.ask, self.apply), users, max_lag)

    def start(self) -> None:
        self.leader.subscribe(self.apply)
        self.leader.start()
        super().start()

    def stop(self) -> None:
        self.leader.stop()
        super().stop()

    @property
    def is_in_utc(self) -> bool:
        return self.facts is not None and self.facts.zone == "Z"

    def is_fresh(self, served: ServedVersion) -> bool:
        return served.current_at > max(monotonic() - self.max_lag, *self._writes)

    def compare(self, served: ServedVersion, bookmark: str, asked_at: float) -> bool:
        return bookmark == served.bookmark

    @property
    def _next_pull(self) -> float:
        return self.leader.next_job_at

    @_next_pull.setter
    def _next_pull(self, moment: float) -> None:
        self.leader.next_job_at = moment

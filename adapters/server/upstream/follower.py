"""A replica and its leader in one process."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .leader import REFRESH_SHARE, Leader
from .link import Login, Upstream
from .replica import Replica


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

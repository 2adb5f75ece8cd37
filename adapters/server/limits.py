"""What a client may ask of the server. docs/running.md states each of these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    query_seconds: float | None = None
    connections: int = 512  # on all ports together
    login_bytes: int = 16 << 10  # of a Bolt message before login, and of the head of an HTTP request
    login_seconds: float = 10  # from connecting until the login, or the head of an HTTP request, has arrived
    message_bytes: int = 64 << 20
    http_body_bytes: int = 4 << 20
    query_characters: int = 1 << 20  # of a text that the snapshot answers
    parameter_bytes: int = 4 << 20  # of a statement that the snapshot answers, where an upstream could instead
    nesting: int = 64
    open_results: int = 256  # in one transaction
    idle_seconds: float = 3600  # between two Bolt messages
    http_idle_seconds: float = 30
    stall_seconds: float = 300  # for which a client may leave a result unread
    shutdown_seconds: float = 30

"""The command that serves a store to Neo4j's drivers and to SPARQL clients."""

import gc
import logging
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.base.memory import limit_memory
from ...loaders.base.addresses import is_neo4j
from ..base.imports import keep_pandas_out
from ..base.locations import public_name, store_path
from .failures import Terminated, tell


def _flag(name: str, help: str, metavar: str | None = None, *short: str, **more: Any) -> Any:
    """An option that the environment can also give: --max-lag is GRAMSIM_MAX_LAG."""
    variable = f"GRAMSIM_{name[2:].upper().replace('-', '_')}"
    settings = {"envvar": variable, "show_envvar": False, "show_default": False, **more}
    return typer.Option(*short, name, help=help, metavar=metavar, **settings)


def serve(
    store: Annotated[
        str, typer.Argument(metavar="STORE", help="The folder that `build` wrote, or the URI of a Neo4j.")
    ],
    output: Annotated[
        str | None, _flag("--output", "For a URI: keep the store here. Default: a temporary folder.", "STORE", "-o")
    ] = None,
    database: Annotated[
        str | None,
        _flag("--database", "For a URI: the database. Default: NEO4J_DATABASE, else the user's own.", "NAME"),
    ] = None,
    bolt: Annotated[int | None, _flag("--bolt", "Serve Bolt on this port. Default: 7688.", "PORT")] = None,
    http: Annotated[int | None, _flag("--http", "Serve HTTP on this port. Default: 7878, for RDF.", "PORT")] = None,
    host: Annotated[str, _flag("--host", "Listen on this address. Default: 127.0.0.1.", "ADDRESS")] = "127.0.0.1",
    workers: Annotated[
        int | None, _flag("--workers", "Serve from this many processes. Default: one a core, up to 8.", "N")
    ] = None,
    upstream: Annotated[
        bool, _flag("--upstream", "Stand in front of the store's Neo4j, or of NEO4J_URI, and relay to it.")
    ] = False,
    max_lag: Annotated[
        float | None, _flag("--max-lag", "Let a read be this much out of date. Default: 0.", "SECONDS")
    ] = None,
    refresh_share: Annotated[
        float | None,
        _flag("--refresh-share", "Spend at most this share of the time on pulling. Default: 0.25.", "SHARE"),
    ] = None,
    users: Annotated[
        list[str] | None, _flag("--users", "Other Neo4j users who may read all that NEO4J_USERNAME may.", "NAME,...")
    ] = None,
    any_order: Annotated[
        bool, _flag("--any-order", "Also answer where SKIP or LIMIT may keep other rows than Neo4j would.")
    ] = False,
    relay: Annotated[
        list[str] | None,  # the variable holds one expression, which typer would split at its spaces
        _flag("--relay", "Leave statements whose shape has this to Neo4j; may be repeated.", "REGEX", envvar=None),
    ] = None,
    shadow: Annotated[
        bool, _flag("--shadow", "Let Neo4j answer everything, and report what the snapshot would have done.")
    ] = False,
    fallback: Annotated[
        str | None, _flag("--fallback", "Tell drivers to use Neo4j at this address if gramsim is gone.", "ADDRESS")
    ] = None,
    notify: Annotated[bool, _flag("--notify", "Add a notification to each result that says who answered.")] = False,
    timeout: Annotated[
        float | None, _flag("--timeout", "Stop a query on the snapshot after this long.", "SECONDS")
    ] = None,
    memory: Annotated[
        str | None,
        _flag(
            "--memory",
            "The most that queries may take together, such as 2G. Default: a quarter of the machine's.",
            "SIZE",
            callback=limit_memory,
        ),
    ] = None,
    tls_cert: Annotated[
        str | None, _flag("--tls-cert", "Use TLS on all ports, with this PEM certificate.", "FILE")
    ] = None,
    tls_key: Annotated[str | None, _flag("--tls-key", "The certificate's private key.", "FILE")] = None,
    allow_origin: Annotated[
        list[str] | None, _flag("--allow-origin", "Let web pages of this origin use HTTP and WebSocket.", "ORIGIN")
    ] = None,
) -> None:
    """Serve a store to Neo4j's drivers and to SPARQL clients.

    With --upstream, reads are answered from the snapshot while it is current, all else is relayed, and Neo4j checks
    each login. Without it the server is read-only, and its login is GRAMSIM_AUTH=user/password. A URI implies
    --upstream and needs no build: the server relays until its first pull is done.

    Each flag has a variable in the environment: --max-lag is GRAMSIM_MAX_LAG.

    \b
    Examples:
      gramsim serve neo4j://localhost:7687
      gramsim serve social.gram --upstream
    """
    from ..server.process import tune_process, use_one_heap

    use_one_heap()
    keep_pandas_out()
    from ...grammar_engine.base.workers import CORES
    from ..server.limits import Limits
    from ..server.server import Options, Server

    if not (is_uri := is_neo4j(store)) and (output or database):
        raise UsageError(f"{'-o' if output else '--database'} applies only where a Neo4j's URI is served")
    options = Options(
        bolt=bolt,
        http=http,
        host=host,
        upstream=upstream or is_uri,
        source=store if is_uri else None,
        database=(database or os.environ.get("NEO4J_DATABASE") or None) if is_uri else None,
        max_lag=max_lag,
        refresh_share=refresh_share,
        users=[name.strip() for names in users or () for name in names.split(",")],
        notify=notify,
        tls_cert=tls_cert,
        tls_key=tls_key,
        origins=allow_origin or (),
        any_order=any_order,
        relay=relay or list(filter(None, [os.environ.get("GRAMSIM_RELAY")])),
        shadow=shadow,
        fallback=fallback,
        workers=CORES if workers is None else workers,
        limits=Limits(query_seconds=timeout),
    )
    gc.freeze()  # the modules, so that the collection which frees an old snapshot has little else to look at
    log = logging.getLogger("gramsim.server")
    log.handlers = [_Telling()]
    log.setLevel(logging.INFO)
    with _folder(output if is_uri else store) as path, Server(path, options) as server:
        try:
            tune_process()
            log.info("serving %s at %s", public_name(store), " and ".join(server.uris))
            while True:
                time.sleep(1)
        except KeyboardInterrupt as interrupt:
            log.info("stopping once the running queries have finished")
            asked_to = isinstance(interrupt, Terminated) and interrupt.args[0] == signal.SIGTERM
    if shadow:
        tell(server.figures().report.shadow_table())
    if not asked_to:
        raise typer.Exit(130)


@contextmanager
def _folder(store: str | None) -> Iterator[Path]:
    if store is not None:
        yield store_path(store).absolute()
        return
    with tempfile.TemporaryDirectory(prefix="gramsim-", ignore_cleanup_errors=True) as folder:
        yield Path(folder) / "snapshot.gram"


class _Telling(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {record.levelname.lower()}: {record.getMessage()}")

"""The command that serves a store to Neo4j's drivers and to SPARQL clients."""

import gc
import logging
import resource
import signal
import sys
import time
import warnings
from contextlib import suppress
from typing import Annotated

import typer

from ..base.locations import store_path
from . import arguments as arg
from .arguments import option, switch
from .failures import Terminated, tell
from .session import keep_pandas_out

# A thread that wants the interpreter waits this long for one that has it. A look-up wants it dozens of times.
_SWITCH_SECONDS = 0.0002


def serve(
    store: arg.Store,
    bolt: Annotated[int | None, option("Serve Bolt on this port. Default: 7688.", "PORT")] = None,
    http: Annotated[int | None, option("Serve HTTP on this port. Default: 7878, for RDF.", "PORT")] = None,
    host: Annotated[str, typer.Option(help="Listen on this address.", metavar="ADDRESS")] = "127.0.0.1",
    upstream: Annotated[
        bool, switch("--upstream", "Stand in front of the store's Neo4j, or of NEO4J_URI, and relay to it.")
    ] = False,
    max_lag: Annotated[float | None, option("Let a read be this much out of date. Default: 0.", "SECONDS")] = None,
    refresh_share: Annotated[
        float | None, option("Spend at most this share of the time on pulling. Default: 0.25.", "SHARE")
    ] = None,
    users: Annotated[
        list[str] | None, option("Other Neo4j users who may read all that NEO4J_USERNAME may.", "NAME,...")
    ] = None,
    notify: Annotated[bool, switch("--notify", "Add a notification to each result that says who answered.")] = False,
    timeout: Annotated[float | None, option("Stop a query on the snapshot after this long.", "SECONDS")] = None,
    memory: arg.Memory = None,
    tls_cert: Annotated[str | None, option("Use TLS on all ports, with this PEM certificate.", "FILE")] = None,
    tls_key: Annotated[str | None, option("The certificate's private key.", "FILE")] = None,
    allow_origin: Annotated[list[str] | None, option("Let web pages of this origin use HTTP.", "ORIGIN")] = None,
) -> None:
    """Serve a store to Neo4j's drivers and to SPARQL clients.

    With --upstream, reads are answered from the snapshot while it is current, all else is relayed, and Neo4j checks
    each login. Without it the server is read-only, and its login is GRAMSIM_AUTH=user/password.

    \b
    Example:
      gramsim serve social.gram --upstream
    """
    keep_pandas_out()
    from ..server.limits import Limits
    from ..server.server import Options, Server

    options = Options(
        bolt=bolt,
        http=http,
        host=host,
        upstream=upstream,
        max_lag=max_lag,
        refresh_share=refresh_share,
        users=[name.strip() for names in users or () for name in names.split(",")],
        notify=notify,
        tls_cert=tls_cert,
        tls_key=tls_key,
        origins=allow_origin or (),
        limits=Limits(query_seconds=timeout),
    )
    gc.freeze()  # the modules, so that the collection which frees an old snapshot has little else to look at
    log = logging.getLogger("gramsim.server")
    log.handlers = [_Telling()]
    log.setLevel(logging.INFO)
    with Server(store_path(store).absolute(), options) as server:
        try:
            _tune_process()
            log.info("serving %s at %s", store, " and ".join(server.uris))
            while True:
                time.sleep(1)
        except KeyboardInterrupt as interrupt:
            log.info("stopping once the running queries have finished")
            asked_to = isinstance(interrupt, Terminated) and interrupt.args[0] == signal.SIGTERM
    if not asked_to:
        raise typer.Exit(130)


class _Telling(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {record.levelname.lower()}: {record.getMessage()}")


def _tune_process() -> None:
    warnings.simplefilter("ignore")  # a query's warnings go to its client, and those of libraries may hold its values
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(20_000)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # each client may take two descriptors
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 8192 if hard < 0 else min(hard, 8192)), hard))

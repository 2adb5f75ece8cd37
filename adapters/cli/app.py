"""The list of commands. Nothing that this module imports may load Arrow, numba or rich, so `--help` stays quick."""

from typing import Annotated

import typer

from ... import __version__
from . import (
    build_command,
    data_commands,
    plugin_command,
    query_commands,
    serve_command,
    store_commands,
    update_commands,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gramsim {__version__}")
        raise typer.Exit


@app.callback()
def gramsim(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Snapshot a Neo4j database, RDF or files as a compressed graph, and answer Cypher and SPARQL on it.

    \b
    Example:
      gramsim build examples/social -o social.gram
      gramsim match social.gram '(p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(t:Tag)'
    """


for _command in (
    build_command.build,
    query_commands.match,
    query_commands.query,
    data_commands.write,
    update_commands.update,
    update_commands.diff,
    data_commands.export,
    store_commands.info,
    store_commands.verify,
    data_commands.refresh,
    query_commands.explain,
    query_commands.draw,
    query_commands.shell,
    serve_command.serve,
    plugin_command.plugin,
):
    app.command()(_command)

"""The command that installs the plugin into a Neo4j."""

from pathlib import Path
from typing import Annotated

import typer

from .printing import print_lines


def plugin(folder: Annotated[Path, typer.Argument(help="Neo4j's plugins folder.", metavar="FOLDER")]) -> None:
    """Install the plugin with which `serve` follows a Neo4j's writes.

    Its jar is built the first time, which needs Maven and a JDK. Neo4j loads it at its next start.

    \b
    Example:
      gramsim plugin /var/lib/neo4j/plugins
    """
    from ..plugin.install import install

    print_lines([f"Installed {install(folder)}. Restart Neo4j to load it."])

"""Runs the examples in the README and in docs/, each page in a scratch folder that holds examples/.

A `text` block right after an `sh` block shows lines of its output. A block after a `<!-- needs: ... -->` line is only
checked for its syntax and its options.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from gramsim.adapters.cli.app import app
from gramsim.adapters.cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(?P<needs><!-- needs: [\w -]+ -->\n+)?```(?P<language>sh|python)\n(?P<code>.*?)^```\n"
    r"(?:\n?```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
QUOTED = r"""'[^']*'|"[^"$`]*\""""

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples(page, tmp_path, monkeypatch, capfd):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text()):
        capfd.readouterr()
        if block["language"] == "python":
            code = compile(block["code"], page.name, "exec")
            if not block["needs"]:
                exec(code, names)
        elif block["needs"]:
            check_options(block["code"])
        else:
            run_shell(block["code"])
        if block["output"] and not block["needs"]:
            printed = "".join(capfd.readouterr())
            assert [line for line in block["output"].splitlines() if "..." not in line and line not in printed] == []


@each_page
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def plain_commands(code):
    """The arguments of each command that is a plain call of gramsim, and None for each that needs a real shell."""
    for command in re.findall(rf"(?:#[^\n]*|{QUOTED}|[^\n])+", code.replace("\\\n", " ")):
        bare = re.sub(rf"#[^\n]*|{QUOTED}", "", command).strip()
        if bare:
            is_plain = bare.startswith("gramsim ") and not re.search(r"[|&;<>$*`(]", bare)
            yield shlex.split(command, comments=True)[1:] if is_plain else None


def run_shell(code):
    commands = list(plain_commands(code))
    if None in commands:
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], check=True, stdin=subprocess.DEVNULL)
    else:
        for arguments in commands:
            assert run(arguments) == 0, arguments


def check_options(code):
    subprocess.run(["bash", "-n", "-c", code], check=True)
    for name, *arguments in filter(None, plain_commands(code)):
        typer.main.get_command(app).commands[name].make_context(name, arguments)

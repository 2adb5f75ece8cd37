"""The build backend: setuptools, which then adds compiled kernels to a wheel so that first use need not wait for them.

GRAMSIM_PRECOMPILE chooses the processor: `portable` (the default), `host`, or `no` for a wheel without kernels.
Editable installs and source archives never get any.
"""

import base64
import hashlib
import os
import subprocess
import sys
import tomllib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

_HERE = Path(__file__).resolve().parent
_TARGETS = ("portable", "host", "no")


def get_requires_for_build_wheel(config_settings: Mapping[str, Any] | None = None) -> list[str]:
    """Compiling runs the package, and so needs what the package needs."""
    project = tomllib.loads((_HERE.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed: list[str] = [] if _target() == "no" else project["dependencies"]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *needed]


def build_wheel(
    wheel_directory: str, config_settings: Mapping[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    name: str = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if _target() != "no" and not add_kernels(Path(wheel_directory, name), _target()):
        print("warning: the wheel has no compiled kernels, so they will be compiled at first use", file=sys.stderr)
    return name


def add_kernels(wheel: Path, target: str) -> bool:
    """Run the wheel's own code until its kernels are compiled, and put them into it. Says whether that worked."""
    with TemporaryDirectory() as scratch:
        site = Path(scratch)
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(site)
            entries = {entry: archive.read(entry) for entry in archive.infolist()}
        search_path = os.pathsep.join(filter(None, [scratch, os.environ.get("PYTHONPATH")]))
        command = [sys.executable, "-B", str(_HERE / "compile_kernels.py"), target]
        if subprocess.run(command, env=os.environ | {"PYTHONPATH": search_path}).returncode:
            return False
        made = sorted(site.glob("gramsim/**/precompiled/*"))
        added = {file.relative_to(site).as_posix(): file.read_bytes() for file in made}
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in added.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content)
        for entry, content in entries.items():
            if entry.filename.endswith(".dist-info/RECORD"):
                content += "".join(_record_line(*file) for file in added.items()).encode()
            archive.writestr(entry, content)
    return True


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def _target() -> str:
    target = os.environ.get("GRAMSIM_PRECOMPILE") or _TARGETS[0]
    if target not in _TARGETS:
        raise SystemExit(f"GRAMSIM_PRECOMPILE is one of {', '.join(_TARGETS)}, not {target!r}")
    return target

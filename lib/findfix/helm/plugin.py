"""Builds the BHV_Python plug-in against the user's MOOS-IvP, and keeps it up to date."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

from findfix.errors import InputError

_LIBRARIES = (
    "behaviors",
    "helmivp",
    "bhvutil",
    "turngeo",
    "ivpbuild",
    "ivpcore",
    "logic",
    "contacts",
    "geometry",
    "mbutil",
)


def plugin_path() -> Path:
    """Mission files name this folder as ${HOME}/.cache/findfix/behaviors."""
    suffix = "dylib" if sys.platform == "darwin" else "so"
    return Path.home() / ".cache" / "findfix" / "behaviors" / f"libBHV_Python.{suffix}"


def ensure_plugin() -> bool:
    """Build the plug-in unless it matches its source and the helm. True if it was built now."""
    found = shutil.which("pHelmIvP")
    if found is None:
        raise InputError("pHelmIvP is not on PATH: install MOOS-IvP and add its bin folder")
    helm = Path(found).resolve()
    source = resources.files("findfix.behaviors").joinpath("BHV_Python.cpp").read_bytes()
    fingerprint = hashlib.sha256(source + f"{helm} {helm.stat().st_mtime_ns}".encode()).hexdigest()
    plugin = plugin_path()
    stamp = plugin.with_name("built-from")
    try:
        if plugin.exists() and stamp.exists() and stamp.read_text("ascii") == fingerprint:
            return False
        plugin.parent.mkdir(parents=True, exist_ok=True)
        # Built aside and then renamed, so a helm that is starting never sees half a file.
        with tempfile.TemporaryDirectory(dir=plugin.parent) as scratch:
            _compile(source, helm.parent.parent, Path(scratch) / plugin.name).replace(plugin)
        stamp.write_text(fingerprint, "ascii")
    except OSError as error:
        raise InputError(f"cannot build {plugin}: {error}") from None
    return True


def _compile(source: bytes, tree: Path, output: Path) -> Path:
    headers = tree / "include" / "ivp"
    if not (headers / "IvPBehavior.h").exists():
        raise InputError(f"cannot build BHV_Python: no IvPBehavior.h in {headers}")
    compiler = os.environ.get("CXX", "c++")
    if shutil.which(compiler) is None:
        raise InputError(f"cannot build BHV_Python: no C++ compiler named {compiler}")
    source_path = output.with_name("BHV_Python.cpp")
    source_path.write_bytes(source)
    libraries = [f"-l{name}" for name in _LIBRARIES if any((tree / "lib").glob(f"lib{name}.*"))]
    command = [compiler, "-std=c++11", "-O2", "-shared", "-fPIC", f"-I{headers}", str(source_path)]
    command += [*os.environ.get("CXXFLAGS", "").split(), f"-L{tree / 'lib'}", *libraries * 2]
    # macOS links so by default. Elsewhere a missing symbol would only show as the helm loads it.
    if sys.platform != "darwin":
        command.append("-Wl,--no-undefined")
    command += ["-o", str(output)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        errors = [line for line in result.stderr.splitlines() if re.search("error|undefined", line)]
        raise InputError(f"cannot build BHV_Python: {(errors or [result.stderr])[0].strip()}")
    return output

"""Installs packages into a folder of the test's own, with no network."""

import os
import subprocess
import sys

from tests.real_moos import environment


def pip(*arguments):
    offline = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")
    run([sys.executable, "-m", "pip", *arguments, *offline])


def run(command, site=None, cwd=None, status=0):
    """What it printed. Packages in `site` come before all others."""
    paths = os.pathsep.join(filter(None, [site and str(site), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(PYTHONPATH=paths, MPLBACKEND="agg"),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == status, done.stdout
    return done.stdout

#!/usr/bin/env bash
# Runs the clients' suite and one mission on pymoos, whose only wheel is for Python 3.10 on x86-64.
set -euo pipefail
cd "$(dirname "$0")/.."
if ! python3.10 -c '' 2>/dev/null || [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "SKIPPED the pymoos tests: they need python3.10 on PATH, on Linux x86-64"
    exit 0
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# Built from a copy, which leaves this checkout's build/ to its own interpreter.
mkdir "$scratch/source"
cp -r lib apps behaviors cython_ext missions README.md setup.* pyproject.toml "$scratch/source"
python3.10 -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet "$scratch/source" pytest
"$scratch/venv/bin/python" -c 'import pymoos'
FINDFIX_MOOS_CLIENT=pymoos "$scratch/venv/bin/pytest" --all tests/moos/test_clients.py \
    tests/missions/test_plain_antler.py

#!/usr/bin/env bash
# Sets up a venv, then runs lint, types and tests. Arguments go to pytest: --all adds the long tests.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
use_venv test
cd "$root"
ruff check .
ruff format --check .
mypy -p findfix
mypy scripts
pytest --numprocesses auto --dist worksteal "$@"

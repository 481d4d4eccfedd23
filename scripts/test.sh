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
if [[ " $* " != *" --all "* ]]; then
    exec pytest --numprocesses auto --dist worksteal "$@"
fi
# A time warp magnifies every stall, so real MOOS-IvP has the computer to itself.
# Status 5 means that the arguments chose no test of that kind.
status=0
pytest --numprocesses auto --dist worksteal -m "not real_moos" "$@" || [ $? = 5 ] || status=1
pytest -m real_moos "$@" || [ $? = 5 ] || status=1
exit $status

#!/usr/bin/env bash
# Sets up a venv, then runs `findfix ARGS` (by default, the mag_search mission).
set -euo pipefail
source "$(dirname "$0")/venv.sh"
use_venv
[ $# -gt 0 ] || set -- run mag_search
exec findfix "$@"

#!/usr/bin/env bash
# Launches this folder's communities on MOOS-IvP: ./launch.sh [WARP] [options of findfix run]
set -euo pipefail
if [[ "${1:-}" =~ ^[0-9.]+$ ]]; then
    set -- --warp "$@"
fi
exec findfix run "$(dirname "$0")" --moos "$@"

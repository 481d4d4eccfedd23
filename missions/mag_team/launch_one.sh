#!/usr/bin/env bash
# Launches one community of this mission, so that each can have its own computer:
#   ./launch_one.sh FILE [--name NAME] [--port PORT] [--shore HOST] [--shore-port PORT] [run options]
# FILE is shoreside, lead, partner2, partner3 or partner4. Give --shore to all of them, the shore
# too. The vehicles call the shore, so it need not know where they are.
set -euo pipefail
file=${1:?give one of shoreside, lead, partner2, partner3 and partner4}
shift
options=()
while [ $# -gt 0 ]; do
    case $1 in
        --name) options+=(--define "NAME=$2") && shift ;;
        --port) options+=(--define "PORT=$2") && shift ;;
        --shore) options+=(--define "SHORE_HOST=$2") && shift ;;
        --shore-port) options+=(--define "SHORE_PORT=$2") && shift ;;
        *) options+=("$1") ;;
    esac
    shift
done
exec findfix run "$(dirname "$0")" --moos --only "$file" "${options[@]}"

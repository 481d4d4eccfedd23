# Sourced by run.sh and test.sh. `use_venv [EXTRA]` installs this checkout into .venv when
# needed, and puts it on PATH. Set PYTHON to choose the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_venv() {
    local venv="$root/.venv" extra="${1:-}" state
    # A strict editable install links each file, so a new file needs a new install.
    state=$(cd "$root" && {
        find lib apps behaviors cython_ext missions -type f \
            \( -name '*.py' -o -name '*.pyi' -o -name '*.moos' -o -name '*.bhv' \
            -o -name '*.js' -o -name '*.css' \) | sort
        cat setup.cfg setup.py cython_ext/*.pyx cython_ext/*.pxi
    } | cksum)
    local stamp="$venv/installed-$extra"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$state" ] || [ ! -d "$root/build" ]; then
        echo "Installing findfix into $venv" >&2
        [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
        "$venv/bin/pip" install --quiet --editable "$root${extra:+[$extra]}" \
            --config-settings editable_mode=strict >&2
        echo "$state" | tee "$venv/installed-" >"$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}

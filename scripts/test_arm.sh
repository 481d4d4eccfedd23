#!/usr/bin/env bash
# Builds the kernels for aarch64, and runs their tests under emulation. Arguments go to pytest.
# It needs Debian with: apt install qemu-user gcc-aarch64-linux-gnu. It needs no root.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/venv.sh
if ! python3 -c 'import Cython, setuptools' 2>/dev/null; then
    use_venv
    pip install --quiet Cython setuptools
fi
work=$(realpath -m "${FINDFIX_ARM_DIR:-build/arm}")

if [ ! -e "$work/ready" ]; then
    mkdir -p "$work"/{apt/lists/partial,apt/archives/partial,root}
    touch "$work/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done
    [ -e "$work/root/lib" ] || ln -s usr/lib "$work/root/lib"
fi
arm_python() { qemu-aarch64 -L "$work/root" "$work/root/usr/bin/python3" "$@"; }
version=$(arm_python -c 'import sysconfig; print(sysconfig.get_python_version())')
if [ ! -e "$work/ready" ]; then
    sed -n '/^install_requires/,/^$/s/^ \+\([^;]*\)$/\1/p' setup.cfg >"$work/requirements.txt"
    python3 -m pip install --quiet --upgrade --target "$work/site" --python-version "$version" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --only-binary :all: \
        --requirement "$work/requirements.txt" pytest filterpy
    touch "$work/ready"
fi

# setup.py gives the flags and the directives, so this is the build that a payload computer makes.
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-I$work/root/usr/include/python$version -idirafter $work/root/usr/include" \
    python3 setup.py --quiet build --build-base "$work/build" --build-lib "$work/site"

# Between them, these run every kernel.
[ $# -gt 0 ] || set -- tests/*/test_*kernel*.py tests/test_particles.py tests/sim/test_remus.py \
    tests/test_numerics.py tests/devices/test_mfam.py tests/magnetics/test_{bank,frontend}.py \
    tests/navigation/test_kalman_bank.py \
    tests/magnetics/test_lines.py::test_the_kernels_{covariance_is_the_sum_of_its_parts,shapes_are_a_lines_mean_over_each_cell} \
    tests/navigation/test_inertial.py::test_the_kernel_agrees_with_its_twin_and_with_filterpy \
    tests/acoustics/test_multipath.py::test_data_may_be_keyed_otherwise_than_the_training
# The tests of imports start a second Python, which the host cannot run without the emulator.
PYTHONPATH="$work/site" arm_python -m pytest -p no:cacheprovider -k 'not imports' "$@"

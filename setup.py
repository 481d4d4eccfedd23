"""Compiles the kernels. All other metadata is in setup.cfg."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FINDFIX_BOUNDS_CHECKS") == "1"
FLAGS = [
    "-O3",
    # Debugging tables nearly double the time to compile.
    "-g0",
    # Loops with a square root or a comparison vectorise only without errno and traps.
    "-fno-math-errno",
    "-fno-trapping-math",
    # Otherwise helpers are not inlined into the copies made for wider vectors.
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
]
# Cython's own support code is most of each kernel, so it is compiled once for all of them.
SHARED = "findfix.cython_ext._shared"
SOURCES = {
    SHARED: "cython_ext/_shared.c",
    **{f"findfix.cython_ext.{p.stem}": str(p) for p in sorted(Path("cython_ext").glob("*.pyx"))},
}

setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    ext_modules=cythonize(
        [Extension(name, [source], extra_compile_args=FLAGS) for name, source in SOURCES.items()],
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)

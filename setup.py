"""Compiles the kernels. All other metadata is in setup.cfg."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FINDFIX_BOUNDS_CHECKS") == "1"
FLAGS = [
    "-O3",
    # Loops with a square root or a comparison vectorise only without errno and traps.
    "-fno-math-errno",
    "-fno-trapping-math",
    # Otherwise helpers are not inlined into the copies made for wider vectors.
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
]

setup(
    ext_modules=cythonize(
        [
            Extension(f"findfix.cython_ext.{path.stem}", [str(path)], extra_compile_args=FLAGS)
            for path in sorted(Path("cython_ext").glob("*.pyx"))
        ],
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
)

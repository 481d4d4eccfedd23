"""Compiles the kernels. All other metadata is in setup.cfg."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FINDFIX_BOUNDS_CHECKS") == "1"

setup(
    ext_modules=cythonize(
        [
            Extension(f"findfix.cython_ext.{path.stem}", [str(path)], extra_compile_args=["-O3"])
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

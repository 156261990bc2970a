"""Declares the compiled kernels. They are optional: with no C compiler the package runs on NumPy and pyarrow."""

import sys

from setuptools import Extension, setup

# Some Pythons are built with -O2, at which GCC leaves these loops unvectorised.
FLAGS = [] if sys.platform == "win32" else ["-O3"]
MODULES = [f"dcube_spark.{name}" for name in ("core._arrays", "tensor._kernels", "tensor._values", "formats._splitter")]

setup(
    ext_modules=[
        Extension(name, [name.replace(".", "/") + ".c"], extra_compile_args=FLAGS, optional=True) for name in MODULES
    ]
)

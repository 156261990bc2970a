"""Declares the compiled kernels. They are optional: with no C compiler the package runs on NumPy and pyarrow."""

import sys

from setuptools import Extension, setup

# Some Pythons are built with -O2, at which GCC leaves these loops unvectorised.
FLAGS = [] if sys.platform == "win32" else ["-O3"]
MODULES = ["dcube_spark.tensor._kernels", "dcube_spark.tensor._values", "dcube_spark.formats._splitter"]

setup(
    ext_modules=[
        Extension(name, [name.replace(".", "/") + ".c"], extra_compile_args=FLAGS, optional=True) for name in MODULES
    ]
)

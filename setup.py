"""Builds the kernels; everything else is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "parsob.kernels._native",
            sources=sorted(glob("parsob/kernels/*.c")),
            depends=sorted(glob("parsob/kernels/*.h")),
            extra_compile_args=["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-wrapv"],
            libraries=["m"],
        )
    ]
)

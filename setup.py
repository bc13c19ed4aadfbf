"""Builds the kernels; everything else is in pyproject.toml."""

import os
import shutil
from contextlib import suppress
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildBesideSources(build_ext):
    """Inside a checkout Python imports the checkout, not the installed copy, so both get them."""

    def run(self):
        super().run()
        for extension in self.extensions:
            built, beside = (
                f(extension.name) for f in (self.get_ext_fullpath, self.get_ext_filename)
            )
            with suppress(OSError):  # such as a checkout that is read-only
                if not (os.path.exists(beside) and os.path.samefile(built, beside)):
                    # Under another name first, since a running solve may have the old one mapped.
                    os.replace(shutil.copy(built, f"{beside}.new"), beside)


setup(
    cmdclass={"build_ext": BuildBesideSources},
    ext_modules=[
        Extension(
            "parsob.kernels._native",
            sources=sorted(glob("parsob/kernels/*.c")),
            depends=sorted(glob("parsob/kernels/*.h")),
            extra_compile_args=["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-wrapv"],
            libraries=["m"],
        )
    ],
)

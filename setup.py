"""The Cython extensions. SIAGG_SANITIZE=1 builds them with bounds checks and sanitizers."""

import os
import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("SIAGG_SANITIZE") == "1"
sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if checked else []
# Without fused multiply-add every instruction set rounds alike, so all give the same bits.
arithmetic = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
unix_flags = ["-O1" if checked else "-O3", "-g1", *arithmetic, "-Wno-psabi", *sanitizers]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["siagg/_kernels"],
        depends=["siagg/_kernels/vector.h"],
        extra_compile_args=[] if sys.platform == "win32" else unix_flags,
        extra_link_args=sanitizers,
    )
    for source in sorted(Path("siagg").rglob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": checked,
    "initializedcheck": checked,
    "wraparound": False,
    "cdivision": True,
    "freethreading_compatible": True,  # no kernel has state that two calls share
}
# R allows its version nowhere else, so that is the one place for both halves.
description = Path("r-wrapper/DESCRIPTION").read_text(encoding="utf-8")
setup(
    version=re.findall(r"^Version: (\S+)", description, re.MULTILINE)[0],
    ext_modules=cythonize(
        extensions, compiler_directives=directives, build_dir="build/checked" if checked else "build/c"
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)

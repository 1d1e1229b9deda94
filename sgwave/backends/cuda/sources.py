"""The CUDA sources, the sizes that they share with the host, and the parameters of their kernels."""

import re
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ... import kernels

THREADS = 256  # of every block
SHARED_DOUBLES = 3072  # for a dense sweep; with its lanes that is under 32 kB, so two blocks fit on any multiprocessor
LONGEST_SHARED = 32  # the longest fibre whose matrix goes to shared memory
ROWS_AT_ONCE = 4  # for a thread of `mix_columns`, `sweep_dense` or `matrix_products`

_SIZES = {
    "THREADS": THREADS,
    "SHARED_DOUBLES": SHARED_DOUBLES,
    "LONGEST_SHARED": LONGEST_SHARED,
    "ROWS_AT_ONCE": ROWS_AT_ONCE,
}
_TYPES = {"double": np.float64, "Complex": np.complex128, "Index": np.int64, "int": np.int32}
_KERNEL = re.compile(r"^KERNEL (\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"(?:const )?(\w+)(\*?) (?:__restrict__ )?(\w+)")


class Parameter(NamedTuple):
    """A number, or with `pointer` a contiguous array."""

    name: str
    dtype: np.dtype[Any]
    pointer: bool


class Signature(NamedTuple):
    """A kernel, as built for one meaning of `Scalar`."""

    file: str
    scalar: str
    parameters: tuple[Parameter, ...]


def source(file: str) -> str:
    """A file with the shared header in place of its include line, so that CuPy's cache sees edits to either."""
    header, text = ((resources.files(kernels) / name).read_text("ascii") for name in ("common.cuh", file))
    return text.replace('#include "common.cuh"', header)


def options(scalar: str) -> tuple[str, ...]:
    """For the compiler."""
    return ("--std=c++17", f"-DSCALAR={scalar}", *(f"-D{name}={value}" for name, value in _SIZES.items()))


def _parameter(text: str, scalar: str) -> Parameter:
    if (match := _PARAMETER.fullmatch(" ".join(text.split()))) is None:
        raise ValueError(f"cannot read the kernel parameter {text!r}")
    kind, star, name = match.groups()
    return Parameter(name, np.dtype(_TYPES[scalar if kind == "Scalar" else kind]), bool(star))


@cache
def signatures() -> dict[str, list[Signature]]:
    """Every kernel of every file. One that has `Scalar` parameters has a complex signature after its real one."""
    return {
        name: [
            Signature(file, scalar, tuple(_parameter(text, scalar) for text in parameters.split(",")))
            for scalar in (("double", "Complex") if "Scalar" in parameters else ("double",))
        ]
        for file in sorted(path.name for path in resources.files(kernels).iterdir() if path.name.endswith(".cu"))
        for name, parameters in _KERNEL.findall(source(file))
    }

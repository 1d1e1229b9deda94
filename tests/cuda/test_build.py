"""What the real CuPy and NVRTC can show without a driver."""

import re
from functools import cache

import numpy as np
import pytest
from cupy.cuda import nvrtc

from sgwave.backends.cuda.sources import THREADS, options, signatures, source

MODULES = sorted({(each.file, each.scalar) for found in signatures().values() for each in found})
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


@cache
def compiled(file, scalar, architecture):
    """The log, the PTX and the machine code."""
    program = nvrtc.createProgram(source(file), file, [], [])
    try:
        flags = [*options(scalar), *CUPY_ADDS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, flags)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("architecture", [75, 80, 90, 100])
@pytest.mark.parametrize(("file", "scalar"), MODULES)
def test_kernels_build_without_spills_or_atomics(file, scalar, architecture):
    log, ptx, cubin = compiled(file, scalar, architecture)
    assert cubin.startswith(b"\x7fELF") and "warning" not in log.lower()
    frames = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert len(frames) >= source(file).count("\nKERNEL ") and set(frames) == {("0", "0", "0")}, log
    assert all(int(size) <= 32 * 1024 for size in re.findall(r"(\d+) bytes smem", log))
    assert not re.search(r"^\s*(@\S+\s+)?(atom|red|shfl)\.", ptx, re.MULTILINE)


def ptx_parameter(parameter):
    if parameter.pointer:
        return "64"
    return "8[16]" if parameter.dtype.kind == "c" else str(8 * parameter.dtype.itemsize)


@pytest.mark.parametrize(("file", "scalar"), MODULES)
def test_launches_are_checked_against_the_compiled_signatures(file, scalar):
    entries = re.findall(r"\.entry (\w+)\(([^)]*)\)\s*\.maxntid (\d+)", compiled(file, scalar, 80)[1])
    assert {name for name, *_ in entries} == {name for name, found in signatures().items() if found[0].file == file}
    for name, text, threads in entries:
        parameters = signatures()[name][-1 if scalar == "Complex" else 0].parameters
        found = re.findall(r"\.([a-z])(\d+) [^,]*?_param_\d+(\[\d+\])?", text)
        assert [bits + count for _, bits, count in found] == [ptx_parameter(each) for each in parameters]
        assert [kind == "f" for kind, *_ in found] == [not p.pointer and p.dtype.kind == "f" for p in parameters]
        assert int(threads) == THREADS


def test_views_are_contiguous_and_in_place(cuda):
    host = np.arange(72).reshape(4, 6, 3) * (1 + 2j)
    array = cuda.upload(host)
    for ours, theirs in [
        (array[-1], host[-1]),
        (array[np.int64(2)][1:], host[2][1:]),
        (array[:-1].reshape(-1, 2), host[:-1].reshape(-1, 2)),
        (array[:1][:-1], host[:0]),
        (array[1:9].reshape((3, -1)), host[1:].reshape(3, -1)),
        (array[1].as_real(), host[1].view(float)),
        (array.reshape(-1, 1).as_real(), host.reshape(-1, 1).view(float)),
    ]:
        assert (ours.shape, ours.dtype, ours.size) == (theirs.shape, theirs.dtype, theirs.size)
        assert ours.data.flags.c_contiguous
        assert not ours.size or ours.data.data.ptr - array.data.data.ptr == theirs.ctypes.data - host.ctypes.data

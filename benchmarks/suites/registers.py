"""What NVRTC reports of the sweep kernels. It needs CuPy and NVRTC, and no GPU."""

import importlib.util
import re

from sgwave.backends.cuda.sources import options, source

from ..timing import Row

KERNEL = re.compile(
    r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers.*?(\d+) bytes smem", re.DOTALL
)


def compiler_log(architecture):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source("sweep.cu"), "sweep.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*options("double"), f"-arch=sm_{architecture}", "--ptxas-options=-v"])
        return nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


def run():
    if importlib.util.find_spec("cupy") is None:
        yield Row("Registers of the sweep kernels", "not run", "", "needs `make cuda-env`")
        return
    for architecture in (75, 80, 90, 100):
        for name, spills, registers, shared in KERNEL.findall(compiler_log(architecture)):
            used = f"{registers} registers, {int(shared):,} bytes of shared memory"
            yield Row(f"{name}, sm_{architecture}", used, "", f"{spills} bytes spilled", "0", spills == "0")

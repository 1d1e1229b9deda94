import os
import subprocess
import sys


def test_the_first_compilation_is_announced_once_to_the_command_and_to_a_terminal(tmp_path):
    script = """
import sys
from sgwave.backends import HOST
sys.stderr.isatty = lambda: sys.argv[1] == "terminal"
x = HOST.full((2, 1), 1.0)
HOST.diagonal_root(x, HOST.copy(x), 1.0, 1.0, inverse=True)
"""

    def notices(name, stream, cache):
        (tmp_path / name).write_text(script)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = [sys.executable, tmp_path / name, stream]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stderr.count("compiling CPU kernels")

    assert notices("sgwave", "pipe", "first") == 1
    assert notices("sgwave", "terminal", "first") == 0
    assert notices("script.py", "terminal", "second") == 1
    assert notices("script.py", "pipe", "third") == 0


def test_ctrl_c_is_not_lost_inside_the_compiler(tmp_path):
    script = """
import signal, sys
from numba.core.codegen import CPUCodeLibrary

def interrupted(*_):
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
CPUCodeLibrary._object_compiled_hook = interrupted
try:
    from sgwave.backends import HOST
    x = HOST.full((2, 1), 1.0)
    HOST.diagonal_root(x, HOST.copy(x), 1.0, 1.0, inverse=True)
except KeyboardInterrupt:
    sys.exit(130 if signal.getsignal(signal.SIGINT) is signal.default_int_handler else 1)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True).returncode == 130

"""python sanitized.py FOLDER SANITIZER OLD NEW CASE ...: small cases on a sanitized build, with OLD replaced by NEW."""

import sys

import runtime
from cases import run
from machine import Machine, under_cupy

from sgwave.backends import select_backend
from sgwave.backends.cuda import allocator, device

if __name__ == "__main__":
    folder, sanitizer, old, new, *names = sys.argv[1:]
    runtime.install()
    device._RESERVE = 0  # no scratch to spare, so one block takes all the tiles of a program
    allocator._SMALL_SHARE = 0  # no array shares its allocation
    with under_cupy(Machine(folder, sanitizer, lambda code: code.replace(old, new)), pooled=False):
        for name in names:
            run(name, select_backend("cuda"), 1)
            print(name)

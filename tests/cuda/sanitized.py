"""python sanitized.py FOLDER SANITIZER OLD NEW CASE ...: small cases on a sanitized build, with OLD replaced by NEW."""

import sys

from cases import run
from standin import Machine

from sgwave.backends import select_backend
from sgwave.backends.cuda import schedule

if __name__ == "__main__":
    folder, sanitizer, old, new, *names = sys.argv[1:]
    sys.modules["cupy"] = Machine(folder, sanitizer, lambda code: code.replace(old, new)).cupy
    schedule._SCRATCH_DOUBLES = 1  # one block takes all the tiles of a program
    for name in names:
        run(name, select_backend("cuda"), 1)
        print(name)

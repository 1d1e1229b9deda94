"""python -m benchmarks [SUITE ...]: time to accuracy beside peers, in one run, warm, on one thread each."""

import argparse
import importlib
import os
import pkgutil

from . import suites

SUITES = [module.name for module in pkgutil.iter_modules(suites.__path__)]

for variable in ("SGWAVE_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    names = parser.parse_args().suites
    for name in names:
        print(f"\n`{name}`\n\n| Case | Ours | Peer | Measured | Target | Met |\n|---|---|---|---|---|---|")
        for row in importlib.import_module(f"benchmarks.suites.{name}").run():
            print(row, flush=True)


if __name__ == "__main__":
    main()

"""python -m benchmarks.generated: price generated contracts, and judge each result that says it has converged."""

import argparse
import json
import os
import sys

for variable in ("SGWAVE_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def _arguments(limit, related_share):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", type=int, nargs="+", metavar="N", help="print these jobs, and all their figures and references")
    add("--notes", action="store_true", help="the notes on two to four assets under smiles, also against paths")
    add("--slice", metavar="START:STOP[:STEP]", help="the numbers to run, by default those of the suite")
    add("--with", dest="words", nargs="+", default=[], metavar="WORD", help="such as heston, 2-asset, barrier or vega")
    add("--without", nargs="+", default=[], metavar="WORD")
    add("--rtol", type=float, help="in place of the default tolerance")
    add("--limit", type=float, default=limit, help="CPU seconds, after which a solve is stopped")
    add("--results", metavar="FILE", help="keeps each verdict, so that a run resumes. Processes may share it.")
    add("--cache", metavar="FOLDER", default=os.environ.get("SGWAVE_ORACLE_CACHE"), help="keeps the oracle's figures")
    add("--finest", type=int, help="how close the oracle may look: 1, 2, 4 or 8")
    add("--related", type=float, default=related_share, metavar="SHARE", help="of the jobs that also meet a relation")
    return parser.parse_args()


def main():
    from . import jobs, smile_notes, sweep, verdicts  # after the number of threads is set

    arguments = _arguments(sweep.LIMIT, verdicts.RELATED_SHARE)
    family = smile_notes if arguments.notes else jobs
    method = {"method": {"type": "adaptive", "rtol": arguments.rtol}} if arguments.rtol else {}

    def is_picked(number):
        features = set(jobs.features(family.job(number)))
        return features >= set(arguments.words) and not features & set(arguments.without)

    def judge(number):
        options = arguments.limit, arguments.cache, arguments.finest, arguments.related
        return verdicts.judge(number, family.job(number) | method, *options, with_paths=arguments.notes)

    numbers = range(*map(int, arguments.slice.split(":"))) if arguments.slice else range(family.COUNT)
    numbers = arguments.only or filter(is_picked, numbers)
    found = []
    for verdict in sweep.sweep(numbers, judge, arguments.results):
        found.append(verdict)
        lines = sweep.complaints(verdict)
        if arguments.only:
            job = json.dumps(family.job(verdict.number) | method)
            lines = [
                job,
                f"{verdict.status} in {verdict.seconds:.2g} s",
                *verdict.comparisons,
                *verdict.remarks,
                *lines,
            ]
        for line in lines:
            print(line, flush=True)
    counts = sweep.Counts.of(found)
    print(counts)
    sys.exit(1 if counts.off or counts.crashed else 0)


if __name__ == "__main__":
    main()

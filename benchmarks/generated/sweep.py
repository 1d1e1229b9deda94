"""Many verdicts: keeping them in a file, and counting them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from .verdicts import Comparison, Verdict

QUICK = 10.0  # CPU seconds
LIMIT = 20.0  # CPU seconds, after which a solve is stopped


def read(file):
    """By number, the verdicts of a file with one on each line."""
    verdicts = {}
    if file and Path(file).exists():
        for fields in map(json.loads, Path(file).read_text(encoding="utf-8").splitlines()):
            fields["comparisons"] = [Comparison(**each) for each in fields["comparisons"]]
            verdicts[fields["number"]] = Verdict(**fields)
    return verdicts


def sweep(numbers, judge, file=None):
    """The verdicts for these numbers. Those in the file are taken from it, and the others are added to it."""
    known = read(file)
    for number in numbers:
        if number not in known:
            known[number] = judge(number)
            if file:
                with open(file, "a", encoding="utf-8") as lines:
                    lines.write(json.dumps(asdict(known[number])) + "\n")
        yield known[number]


def complaints(verdict):
    """A line for each thing that someone should look into."""
    lines = [f"OFF {fault}" for fault in verdict.faults]
    lines += [f"TWIN {remark}" for remark in verdict.remarks if ": crashed" in remark]
    if verdict.status != "converged" or verdict.seconds > QUICK:
        lines.append(f"{verdict.status.upper()} after {verdict.seconds:.1f} s {verdict.message}")
    return [f"{verdict.number} [{' '.join(verdict.features)}] {line}" for line in lines]


@dataclass(frozen=True)
class Counts:
    """`unjudged` results have converged, but no reference is sure enough of their price."""

    contracts: int
    refused: int
    crashed: int
    converged: int
    quick: int
    off: int
    by_oracle: int
    unjudged: int
    with_unjudged_greeks: int

    @classmethod
    def of(cls, verdicts):
        converged = [verdict for verdict in verdicts if verdict.status == "converged"]
        return cls(
            contracts=len(verdicts),
            refused=sum(verdict.status == "refused" for verdict in verdicts),
            crashed=sum(": crashed" in " ".join([f": {verdict.status}", *verdict.remarks]) for verdict in verdicts),
            converged=len(converged),
            quick=sum(verdict.seconds <= QUICK for verdict in converged),
            off=sum(bool(verdict.faults) for verdict in converged),
            by_oracle=sum(verdict.is_judged_by_the_oracle for verdict in converged),
            unjudged=sum("price" in verdict.unjudged for verdict in converged),
            with_unjudged_greeks=sum(bool(verdict.unjudged - {"price"}) for verdict in converged),
        )

    @property
    def quick_share(self):
        """Of the contracts that were taken."""
        return self.quick / max(self.contracts - self.refused, 1)

    def __str__(self):
        return (
            f"{self.contracts:,} contracts, {self.refused:,} refused, {self.crashed:,} crashed, "
            f"{self.converged:,} converged, {self.quick:,} within {QUICK:g} s ({self.quick_share:.1%} of those taken), "
            f"{self.off:,} converged and off, {self.by_oracle:,} judged by the oracle, "
            f"{self.unjudged:,} unjudged, {self.with_unjudged_greeks:,} with a Greek unjudged"
        )

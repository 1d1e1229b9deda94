"""Whether a converged result keeps its promise, by the oracle and by a relation."""

from dataclasses import dataclass, field

import numpy as np

from . import oracle, relations
from .draws import Dice
from .jobs import features
from .oracle.days import in_years
from .oracle.figures import Figure
from .oracle.market import read_market, spots_of
from .runs import run

SLACK = {"price": 1, "gamma": 100, "correlation": 100}  # times rtol, as the manual promises them. Other Greeks have 30.
ORACLE = "the oracle"
PATHS = "paths"
RELATED_SHARE = 0.3  # of the jobs, which are also put to a relation


@dataclass(frozen=True)
class Comparison:
    """One figure against a reference. `miss` and `doubt` are in tolerances, at the entry where the miss is surest."""

    reference: str
    name: str
    ours: list
    theirs: list
    miss: float
    doubt: float

    @property
    def is_off(self):
        return not self.miss <= 1 + 2 * self.doubt

    @property
    def is_judged(self):
        return self.is_off or (self.doubt <= 1 and self.reference not in relations.MAY_SHARE_THE_SOLVE)

    @property
    def is_in_question(self):
        """Whether a closer look may settle it. On a grid, one lowers the doubt about tenfold."""
        return self.is_off or (self.reference == ORACLE and max(self.miss, self.doubt) > 1 and self.doubt < 10)

    def __str__(self):
        values = f"{self.ours} against {self.theirs}"
        return f"{self.name} by {self.reference}: {values}, {self.miss:.2g} ± {self.doubt:.2g} tolerances"


@dataclass(frozen=True)
class Verdict:
    """`remarks` say why a relation gave no comparison."""

    number: int
    features: list[str]
    status: str
    seconds: float
    message: str
    comparisons: list[Comparison] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def faults(self):
        return [comparison for comparison in self.comparisons if comparison.is_off]

    @property
    def is_judged_by_the_oracle(self):
        return any(each.is_judged for each in self.comparisons if (each.reference, each.name) == (ORACLE, "price"))

    @property
    def unjudged(self):
        """The figures of which no reference is sure enough."""
        names = {"price", *(comparison.name for comparison in self.comparisons)}
        return names - {comparison.name for comparison in self.comparisons if comparison.is_judged}


def _size(job):
    """Of the payoff, or a little more."""
    payoff, terms = job.get("payoff", {}), job["contract"]
    if terms["type"] in ("autocallable", "note"):
        return terms.get("notional", 1.0)
    if payoff["type"] == "cash" or payoff["kind"].startswith("digital"):
        return 1.0
    performances = spots_of(job["model"]) / payoff.get("initial", 1.0)
    return np.abs(payoff["weights"]) @ performances if "weights" in payoff else performances.max()


def _large_move(job):
    """Of a spot: a standard deviation, but at least a tenth. Under jumps or stochastic volatility, about that."""
    if job["model"]["type"] == "cgmy":
        return 0.1 * job["model"]["spot"]
    job = in_years(job)
    assets = read_market(job).assets
    return max(asset.spot * max(asset.variance.total(job["contract"]["maturity"]) ** 0.5, 0.1) for asset in assets)


def tolerance(job, name, values, price):
    """What the guide promises of a figure with these values."""
    rtol = job.get("method", {}).get("rtol", 1e-4)
    atol = 1e-9 * _size(job)
    order = {"delta": 1, "gamma": 2}.get(name, 0)
    relative = max(rtol * np.abs(values).max(), atol / spots_of(job["model"]).max() ** order)
    floor = max(rtol * abs(price), atol) / (_large_move(job) ** order if order else 100)
    return max(SLACK.get(name, 30) * relative, floor)


def _rounded(values):
    return np.vectorize(lambda value: float(f"{value:.8g}"))(values).tolist()


def _compare(reference, name, ours, theirs, allowed):
    ours = np.reshape(ours, theirs.value.shape)
    misses = np.abs(ours - theirs.value).ravel() / allowed
    doubt = np.max(theirs.doubt) / allowed
    return Comparison(reference, name, _rounded(ours), _rounded(theirs.value), float(misses.max()), float(doubt))


def by_oracle(job, figures, method, folder=None, finest=None):
    """The oracle looks closer while a figure is in question. Its doubt then covers what the closer look changed."""
    reference = PATHS if method is oracle.paths else ORACLE
    if finest is None:
        finest = 2 if len(spots_of(job["model"])) > 1 or job["model"]["type"] == "heston" else 4
    comparisons = {}
    found = {}
    fineness = 1
    while fineness <= finest:
        for name, figure in oracle.solve(job, fineness, folder, method).items():
            if name in found:
                change = np.abs(figure.value - found[name].value)
                figure = Figure(figure.value, np.maximum(figure.doubt, change / 2))
            found[name] = figure
            allowed = tolerance(job, name, np.maximum(np.abs(figure.value), np.abs(figures[name])), figures["price"])
            comparisons[name] = _compare(reference, name, figures[name], figure, allowed)
        in_question = [name for name, each in comparisons.items() if each.is_in_question]
        if not in_question:
            break
        job = job | {"greeks": [name for name in in_question if name != "price"]}
        fineness *= 2
    return list(comparisons.values())


def by_relation(job, figures, name, twin, limit):
    """The comparisons, or the run that kept them from being made. The twin's own tolerance is its doubt."""
    values = {}
    allowances = {}
    for factor, part in twin.parts:
        found = run(part, limit)
        if found.status != "converged":
            return [], found
        for figure, value in found.figures.items():
            allowances[figure] = allowances.get(figure, 0.0) + tolerance(part, figure, value, found.figures["price"])
            if twin.assets:
                value = value[(twin.assets,) * value.ndim]
            values[figure] = values.get(figure, 0.0) + factor * value
    comparisons = []
    for figure, value in values.items():
        theirs = Figure(np.asarray(value), allowances[figure] / 2)
        allowed = tolerance(job, figure, figures[figure], figures["price"])
        comparisons.append(_compare(name, figure, figures[figure], theirs, allowed))
    return comparisons, None


def _relate(verdict, job, figures, twins, limit):
    """Add to a verdict what the first of these twins shows that is not refused."""
    for name, twin in twins.items():
        comparisons, failed = by_relation(job, figures, name, twin, limit)
        verdict.comparisons.extend(comparisons)
        if failed:
            verdict.remarks.append(f"{name}: {failed.status} {failed.message}")
        if not failed or failed.status != "refused":
            return


def judge(number, job, limit, folder=None, finest=None, related_share=RELATED_SHARE, with_paths=False):
    """`limit` is in CPU seconds, for each solve. The `folder` keeps the oracle's figures."""
    found = run(job, limit)
    verdict = Verdict(number, features(job), found.status, found.seconds, found.message)
    if found.status != "converged":
        return verdict
    for method in dict.fromkeys([oracle.method_for(job), oracle.paths if with_paths else None]):
        if method:
            verdict.comparisons.extend(by_oracle(job, found.figures, method, folder, finest))
    twins = relations.twins(number, job)
    last_resort = {relations.LAST_RESORT: twins.pop(relations.LAST_RESORT)}
    if Dice(number, "related").chance(related_share):
        _relate(verdict, job, found.figures, twins, limit)
    if "price" in verdict.unjudged:
        _relate(verdict, job, found.figures, last_resort, limit)
    return verdict

"""python docs/make_api.py: write api.md from the signatures and docstrings of the public names."""

import inspect
import textwrap
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import sgwave as sg
from sgwave import parabolic
from sgwave.entry.extremum import ExtremumLaw
from sgwave.models.spectrum import Spectrum
from sgwave.portfolio import ValueAtRisk
from sgwave.studies import Convergence

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API reference

These names, the job files and the commands keep working in later releases. Anything else in the package may change.
Times are years or [dates](markets.md#calendar-dates), rates are continuously compounded, and volatilities are
fractions. [The guide](guide.md) has examples.
"""
SECTIONS = {
    "Pricing": (sg, "price run_job run_book"),
    "Models": (
        sg,
        "BlackScholes BlackScholes.from_history BlackScholes.spectrum GaussianCopula LocalVolatility "
        "Heston SteinStein SchobelZhu Scott "
        "MultiVolatility VarianceGamma CGMY Merton Kou BNS ClaytonLevy Curve Curve.read",
    ),
    "Smiles": (sg, "SSVI SSVI.implied_vol Smile Smile.from_quotes Smile.implied_vol Smile.plot calibrate"),
    "Payoffs": (sg, "Basket Geometric Vanilla BestOf WorstOf Cash Floating"),
    "Contracts": (sg, "European Bermudan American Barrier Lookback Compound Asian Autocallable"),
    "Notes": (sg, "Note Note.rolled Note.plot Coupons Calls KnockIn schedule solve_for"),
    "Methods": (sg, "Adaptive Aggregation Grid"),
    "Portfolios": (
        sg,
        "Market Market.read Market.model Market.shifted Trade Portfolio Portfolio.risk Portfolio.scenarios "
        "Portfolio.value_at_risk Portfolio.explain",
    ),
    "Other solves": (sg, "converge extremum_law"),
    "Your own equations: `sgwave.parabolic`": (parabolic, "solve_parabolic Parabolic Interval Product"),
    "Errors and warnings": (sg, "InputError BackendError SolverError AccuracyWarning HistoryWarning InputWarning"),
}
NOTES = {
    "Payoffs": "`strike` is a number or a list. `kind` is `call`, `put`, `digital-call` or `digital-put`.\n"
    "A digital pays 1. `weights` default to 1/d. A payoff may also be a function from spots `(n, d)` to `n` amounts."
}
RETURNED = (sg.Result, Spectrum, Convergence, ExtremumLaw, ValueAtRisk, parabolic.ParabolicSolution)


def call(name, function):
    """The signature without its annotations."""
    signature = inspect.signature(function)
    public = [entry for key, entry in signature.parameters.items() if key != "self" and key[0] != "_"]
    bare = [entry.replace(annotation=entry.empty) for entry in public]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def entry(name, value):
    is_error = isinstance(value, type) and issubclass(value, Exception)
    shape = f"{name}({value.__base__.__name__})" if is_error else call(name, value)
    shape = textwrap.fill(shape, 110, subsequent_indent="    ")
    return [f"### {name}", f"```text\n{shape}\n```", inspect.getdoc(value)]


def returned(kind):
    fields = [name for name in inspect.signature(kind).parameters if name[0] != "_"]
    parts = [f"### {kind.__name__}", textwrap.fill(f"Fields: {', '.join(f'`{name}`' for name in fields)}.", 120)]
    parts.append(inspect.getdoc(kind))
    for name, member in vars(kind).items():
        if name[0] != "_" and name not in fields:
            shape = name if isinstance(member, property | cached_property) else call(name, member)
            parts.append(f"- `{shape}`:\n{textwrap.indent(inspect.getdoc(member), '  ')}")
    return parts


def page():
    parts = [HEAD.rstrip()]
    for title, (module, names) in SECTIONS.items():
        parts += [f"## {title}", *([NOTES[title]] if title in NOTES else [])]
        parts += [part for name in names.split() for part in entry(name, attrgetter(name)(module))]
    parts += ["## What is returned", *(part for kind in RETURNED for part in returned(kind))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

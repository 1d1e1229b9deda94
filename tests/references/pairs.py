"""python -m tests.references.pairs: write the table of what can be priced into docs/jobs.md, from the offers."""

import re
import textwrap
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

import sgwave as sg
from sgwave.engines.catalog import ENGINES
from sgwave.engines.gaussian.engine import MOST_EXTREME_ASSETS
from sgwave.io.jobs import load_job
from sgwave.models import GaussianCopula, LocalVolatility, black_scholes
from sgwave.models.volatility import multi
from sgwave.pricing.options import Options
from sgwave.pricing.plan import plan
from sgwave.pricing.request import Request

from .families import MARKETS, TERMS, job
from .manual import ROOT

PAGE = ROOT / "docs" / "jobs.md"
OPENING, CLOSING = "<!-- written by python -m tests.references.pairs -->\n", "<!-- end -->\n"
STRIKE, AMOUNT = 100.0, 5.0
CONTRACTS = {name: {"type": name} | terms for name, terms in TERMS.items()}
CONTRACTS["barrier with dates"] = CONTRACTS["barrier"] | {"dates": [0.25, 0.5]}
PAYOFFS = {
    **{
        name: {"type": name, "kind": "put", "strike": STRIKE} for name in ("basket", "geometric", "best-of", "worst-of")
    },
    "digital": {"type": "basket", "kind": "digital-put", "strike": STRIKE},
    "cash": {"type": "cash", "amount": AMOUNT},
    "function": lambda spots: np.maximum(STRIKE - spots.mean(axis=1), 0.0),
    "floating": {"type": "floating", "kind": "put"},
}
MOST_ASSETS = {"black-scholes": black_scholes.MOST_ASSETS, "multi-volatility": multi.MOST_ASSETS, "clayton-levy": 2}
SMILE_MODELS = {"gaussian-copula": GaussianCopula, "local-volatility": LocalVolatility}
MOST_ASSETS |= {name: kind.most_assets for name, kind in SMILE_MODELS.items()}
MOST_TRIED = MOST_EXTREME_ASSETS + 2  # no engine has a limit between this and the model's own


class Reach(NamedTuple):
    """The most assets, and the refusal of one more unless the model itself ends there."""

    most: int
    refusal: str | None


def markets_of(model):
    """The model's table for each number of assets that is tried."""
    table, counts = MARKETS[model], range(1, min(MOST_ASSETS.get(model, 1), MOST_TRIED) + 1)
    if model == "black-scholes":
        return {count: table | {"spots": [100.0] * count, "vols": 0.25} for count in counts}
    if model in SMILE_MODELS:
        return {count: table | {"spots": [100.0] * count, "smiles": table["smiles"] * count} for count in counts}
    if model == "multi-volatility":
        return {count: table | {"assets": table["assets"][:1] * count} for count in counts}
    return {counts[-1]: table}


def refusal_of(market, contract, payoff):
    """Why the job is refused, or None. Nothing is solved."""
    try:
        loaded = load_job(job(market, payoff=PAYOFFS[payoff], contract=CONTRACTS[contract]))
        plan(Request(loaded["model"], loaded["contract"], Options(sg.Adaptive()), ENGINES))
    except sg.InputError as error:
        return re.sub(r"(contract: )?payoff is (\w+\(|<function).*; it must", "payoff must", str(error))
    return None


@cache
def reach_of(model, contract, payoff):
    most = 0
    for count, market in markets_of(model).items():
        if refusal := refusal_of(market, contract, payoff):
            return Reach(most, refusal)
        most = count
    return Reach(MOST_ASSETS.get(model, 1), None)


def alike(names, entries):
    """The names in groups that have the same entries."""
    groups = {}
    for name in names:
        groups.setdefault(tuple(entries(name)), []).append(name)
    return list(groups.values())


def row(cells):
    return f"| {' | '.join(cells)} |"


def label(names):
    quoted = (name if name in ("digital", "function") else re.sub(r"^\S+", r"`\g<0>`", name) for name in names)
    return ", ".join(quoted)


def table():
    """Markdown, with the refusals as numbered notes."""
    notes = {}

    def cell(reach):
        note = f" ({notes.setdefault(reach.refusal, len(notes) + 1)})" if reach.refusal else ""
        return (f"{reach.most:,}" if reach.most else "no") + note

    columns = alike(PAYOFFS, lambda payoff: (reach_of(*pair, payoff) for pair in product(MARKETS, CONTRACTS)))
    lines = [row(["Models", "Contracts", *map(label, columns)]), "|---" * (2 + len(columns)) + "|"]
    for models in alike(MARKETS, lambda model: (reach_of(model, *pair) for pair in product(CONTRACTS, PAYOFFS))):
        rows = alike(CONTRACTS, lambda name, model=models[0]: (reach_of(model, name, payoff) for payoff in PAYOFFS))
        for contracts in map(sorted, rows):
            cells = [cell(reach_of(models[0], contracts[0], payoffs[0])) for payoffs in columns]
            lines.append(row([label(models), label(contracts), *cells]))
    reasons = [
        textwrap.fill(f"{number}. {text[0].upper()}{text[1:]}.", 120, subsequent_indent="    ", break_on_hyphens=False)
        for text, number in notes.items()
    ]
    return "\n".join([*lines, "", *reasons, ""])


def page():
    before, rest = PAGE.read_text("utf-8").split(OPENING)
    return f"{before}{OPENING}\n{table()}\n{CLOSING}{rest.partition(CLOSING)[2]}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

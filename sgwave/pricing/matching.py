"""The engine for a problem: the cheapest whose offer meets its needs. If there is none, the need that nobody meets."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

from ..errors import InputError
from ..models import Family
from .engine import Engine, WithFallback
from .needs import Need, Offer, Problem


@lru_cache(maxsize=256)
def _offered(engines: tuple[Engine, ...], family: Family, count: int, needs: frozenset[Need]) -> dict[Engine, float]:
    """The lowest cost of each engine that has an offer for these needs on so many assets."""
    costs: dict[Engine, float] = {}
    for engine in engines:
        for offer in engine.offers:
            if offer.applies(family, needs) and needs <= offer.needs and count <= offer.most_assets:
                costs[engine] = min(offer.cost, costs.get(engine, math.inf))
    return costs


def _candidates(problem: Problem, engines: Sequence[Engine]) -> list[Engine]:
    """Those with an offer that fits, the cheapest first."""
    offered = _offered(tuple(engines), problem.process.family, problem.process.count, problem.needs)
    return sorted(offered, key=lambda engine: engine.cost(problem, offered[engine]))


def engine_for(problem: Problem, engines: Sequence[Engine]) -> Engine:
    """One that may fail has the next as its fallback."""
    able = (engine for engine in _candidates(problem, engines) if engine.obstacle(problem) is None)
    if (first := next(able, None)) is None:
        raise InputError(_refusal(problem, [engine for engine in engines if not engine.is_shortcut]))
    if first.may_fail(problem) and (second := next(able, None)) is not None:
        return WithFallback(first, second)
    return first


def _unmet(need: Need, problem: Problem, left: Sequence[Offer], offers: Sequence[Offer], met: Sequence[Need]) -> str:
    """`left` are the offers for this model that meet the needs before this one, and `met` those that ruled any out."""
    elsewhere = [offer for offer in offers if need in offer.needs]
    for offer in (*reversed(left), *elsewhere):
        if need in offer.reasons:
            return offer.reasons[need]
    family = problem.process.family
    if any(family in offer.families for offer in elsewhere):
        return f"{need.value}, which under {family.value} is not taken where the {' and the '.join(_said(met))}"
    families = dict.fromkeys(other.value for offer in elsewhere for other in sorted(offer.families))
    return f"{need.value}, which is not taken under {family.value}; it needs {' or '.join(families)}"


def _said(needs: Sequence[Need]) -> list[str]:
    return [need.value for need in needs]


def _refusal(problem: Problem, engines: Sequence[Engine]) -> str:
    """Narrow the offers need by need, and then by the number of assets."""
    offers = [offer for engine in engines for offer in engine.offers]
    left = [offer for offer in offers if offer.applies(problem.process.family, problem.needs)]
    met: list[Need] = []
    for need in (need for need in Need if need in problem.needs):
        meeting = [offer for offer in left if need in offer.needs]
        if not meeting:
            return _unmet(need, problem, left, offers, met)
        if len(meeting) < len(left):
            met.append(need)
        left = meeting
    count = problem.process.count
    too_small = [offer for offer in left if offer.most_assets < count]
    worded = [offer for offer in too_small if offer.too_many]
    if not worded and (candidates := _candidates(problem, engines)):
        return candidates[-1].obstacle(problem) or ""
    widest = max(worded or too_small, key=lambda offer: offer.most_assets)
    plain = f"the model has {count} assets; this contract takes at most {widest.most_assets}"
    return widest.too_many.format(count=count) or plain


def verdicts(problem: Problem, engines: Sequence[Engine]) -> Iterator[tuple[str, str]]:
    """For each engine that takes the model: its name, and why it cannot serve the problem, or that it can."""
    candidates = _candidates(problem, engines)
    for engine in candidates:
        yield engine.name, engine.obstacle(problem) or "can serve"
    for engine in engines:
        offers = [offer for offer in engine.offers if offer.applies(problem.process.family, problem.needs)]
        if engine in candidates or not offers:
            continue
        nearest = min(offers, key=lambda offer: (len(problem.needs - offer.needs), -offer.most_assets))
        lacking = [need for need in Need if need in problem.needs - nearest.needs]
        yield engine.name, f"not where the {' and the '.join(_said(lacking))}" if lacking else "too many assets"

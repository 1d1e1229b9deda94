"""One asset on hp spaces: the checks, the tolerance loop, the Greeks and the surface."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ... import checks
from ...checks import Floats
from ...contracts import American, Barrier, Bermudan, Cash, Floating, Lookback
from ...contracts.payoffs import Struck, call_payoff, is_digital, weights_of
from ...errors import InputError
from ...methods import Adaptive, Grid
from ...models import BlackScholes
from ...models.levy import Levy
from ..kept import Kept, warn_on_surface
from ..request import SURFACE_SLACK, Answer, Request, slack_of
from .certain import CertainClaim
from .claims import BarrierClaim, Claim, EuropeanClaim, LookbackClaim, Setting, watches_maximum
from .early import EarlyClaim, pays_to_wait
from .functions import FunctionClaim
from .levels import LimitReached
from .process import Process, check_spread

_PARAMETER_OF = {"vega": "sigma", "vols": "sigma", "rho": "rate", "theta": "maturity", "dividends": "dividend"}
_OF_THE_SPOT = ("price", "delta", "gamma", "correlation", "spot", "spots")
_PER_ASSET = {"delta": 1, "vega": 1, "gamma": 2, "correlation": 2, "spots": 1, "vols": 1, "dividends": 1}
_ROUNDING = 2e-14  # of the payoff's size
_WIDEST = 30.0  # the standard deviation of the log-price at maturity

# The price and each Greek by its name, and each sensitivity by its name after a mark, since "theta" can be both.
Figures = dict[str, Floats]
_MARK = "d/d "


def _parameter(figure: str) -> str | None:
    name = figure.removeprefix(_MARK)
    if name in _OF_THE_SPOT:
        return None
    return name if figure == _MARK + "theta" else _PARAMETER_OF.get(name, name)


def _names(request: Request) -> tuple[str, ...]:
    return ("price", *request.greeks, *(_MARK + name for name in request.sensitivities))


def _parameters(figures: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(set(filter(None, map(_parameter, figures)))))


def _figure(name: str, jet: Floats, spots: Floats, parameters: tuple[str, ...]) -> Floats:
    if (parameter := _parameter(name)) is not None:
        return jet[3 + parameters.index(parameter)] * (-1.0 if name == "theta" else 1.0)
    if name.endswith("correlation"):
        return np.zeros_like(jet[0])
    return jet[0] if name == "price" else (jet[2] - jet[1]) / spots**2 if name == "gamma" else jet[1] / spots


def _shaped(name: str, values: Floats) -> Floats:
    return values.reshape(*values.shape, *[1] * _PER_ASSET.get(name, 0))


def _estimate(values: list[Floats]) -> Floats:
    """The error of the last of a sequence that converges geometrically, at a rate that is not known.

    Two levels may agree by chance, so the change before the last counts too.
    """
    changes = np.abs(np.diff(values, axis=0))
    if len(changes) < 2:
        return np.full(values[0].shape, np.inf)
    last, before = changes[-1], changes[-2]
    slow = np.minimum(last, 0.8 * before) / np.maximum(before - last, 0.2 * before + 1e-300)
    return np.maximum(last * np.maximum(2.0, 2.0 * slow), before / 10)


def _claim_for(setting: Setting) -> Claim:
    contract = setting.request.contract
    if not setting.process(0).spread:
        return CertainClaim(setting)
    if callable(contract.payoff):
        return FunctionClaim(setting)
    if isinstance(contract, American | Bermudan) and not pays_to_wait(setting):
        return EarlyClaim(setting)
    if isinstance(contract, Lookback):
        return LookbackClaim(setting)
    return BarrierClaim(setting) if isinstance(contract, Barrier) else EuropeanClaim(setting)


@dataclass
class Valuation:
    """Prices and Greeks at any spots of the surface, each refined until it meets its own tolerance."""

    setting: Setting
    _claims: Kept[Claim] = field(default_factory=Kept)
    tolerance: Floats | None = None  # of today's price

    def claim(self, names: tuple[str, ...]) -> Claim:
        """One that solves for the sensitivities which these figures need: today's, if it does."""
        setting, parameters = self.setting, _parameters(names)
        if not set(parameters) <= set(setting.parameters):
            setting = replace(setting, parameters=parameters)
        return self._claims.get(setting.parameters, lambda: _claim_for(setting))

    @cached_property
    def size(self) -> float:
        """Of the payoff."""
        payoff = self.setting.request.contract.payoff
        if isinstance(payoff, Cash):
            return abs(payoff.amount)
        if callable(payoff):
            spots = self.setting.model.spot * np.exp(np.linspace(-0.5, 0.5, 21))[:, None]
            return float(np.abs(call_payoff(payoff, spots)).max()) or 1.0
        return 1.0 if is_digital(payoff.kind) else self.setting.model.spot

    def _allowed(self, name: str, values: Floats, request: Request) -> Floats:
        atol = request.absolute_tolerance(self.size)
        if name == "price" and self.tolerance is not None:
            return SURFACE_SLACK * self.tolerance
        if name == "price":
            return np.maximum(request.rtol * np.abs(values), atol)
        unit = self.setting.model.spot ** (0 if _parameter(name) else 2 if name == "gamma" else 1)
        return slack_of(name) * np.maximum(request.rtol * np.abs(values).max(axis=1, keepdims=True), atol / unit)

    def refine(self, spots: Floats, names: tuple[str, ...], request: Request) -> tuple[Figures, Figures, str | None]:
        """The figures as (strikes, spots), their estimated errors, and why they miss their tolerance if they do."""
        claim, shortfall = self.claim(names), None
        self._check_derivatives(spots, names, claim)
        history: dict[str, list[Floats]] = {name: [] for name in names}
        missed = list(names)
        for level in itertools.count():
            try:
                with claim.lock:
                    errors = self._extend(history, claim, level, spots)
            except LimitReached as limit:
                shortfall = f"The {missed[0].replace(_MARK, 'sensitivity to ')} misses its tolerance at {limit}."
                break
            request.report(f"level {level}: {claim.unknowns:,} unknowns")
            missed = [n for n in names if not (errors[n] <= self._allowed(n, history[n][-1], request)).all()]
            if not missed or isinstance(request.method, Grid):
                break
        figures = {name: values[-1] for name, values in history.items()}
        # An option is worth something, and convex if it may be exercised. Holding to that can only lessen an error.
        for name, holds in (
            ("price", isinstance(claim.payoff, Struck | Floating)),
            ("gamma", type(claim) is EarlyClaim),
        ):
            if holds and name in figures:
                figures[name] = np.maximum(figures[name], 0.0)
        return figures, errors, shortfall

    def _extend(self, history: dict[str, list[Floats]], claim: Claim, level: int, spots: Floats) -> Figures:
        """Add a level's figures to their history, and estimate their errors."""
        jet, parameters, errors = claim.jet(level, spots), claim.setting.parameters, {}
        for name, values in history.items():
            values.append(_figure(name, jet, spots, parameters))
            errors[name] = _estimate(values) if claim.unknowns else np.zeros_like(values[-1])
            if claim.doubt is not None:
                errors[name] += np.abs(_figure(name, claim.doubt, spots, parameters))
        if "price" in errors and claim.unknowns:
            errors["price"] += _ROUNDING * np.maximum(self.size, np.abs(jet[0]))
        return errors

    def _check_derivatives(self, spots: Floats, names: tuple[str, ...], claim: Claim) -> None:
        if isinstance(claim, CertainClaim) and claim.kind == "function" and names != ("price",):
            raise InputError("greeks of a payoff function need some variance; here the maturity or the variance is 0")
        if "gamma" in names and isinstance(claim, LookbackClaim) and claim.is_singular_at(spots):
            raise InputError(
                "greeks has gamma, but without a diffusion that is unbounded where the spot stands at a lookback's "
                "extremum; leave it out, or give another extremum"
            )

    def _elsewhere(self, spots: Floats, names: tuple[str, ...]) -> Figures:
        spots, request = spots[:, 0], self.setting.request
        low, high = self.setting.model.spot * np.exp(self.setting.window)
        if len(outside := spots[(spots < low * (1 - 1e-9)) | (spots > high * (1 + 1e-9))]):
            wider = "domain" if isinstance(request.method, Grid) else "surface_radius"
            checks.refuse("an entry of spots", outside[0], f"from {low:g} to {high:g}; a larger {wider} widens that")
        figures, _, shortfall = self.refine(spots, names, request)
        warn_on_surface(shortfall)
        return figures

    def prices(self, spots: Floats) -> Floats:
        """(strikes, points)."""
        return self._elsewhere(spots, ("price",))["price"]

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        """Each of shape (strikes, points, …)."""
        return {name: _shaped(name, values) for name, values in self._elsewhere(spots, names).items()}

    def exercised(self, spots: Floats) -> Floats:
        """Where exercise today is best: (strikes, points)."""
        claim = self.claim(("price",))
        with claim.lock:
            self.prices(spots)
            return claim.exercised(spots[:, 0])

    def reach(self, first: int, second: int) -> Floats:
        """The one asset has one direction."""
        return np.array([[self.setting.window[1]], [0.0]])


def _as_levy(model: Levy | BlackScholes) -> Levy:
    if isinstance(model, Levy):
        return model
    if len(model.spots) > 1:
        raise InputError(f"contract is a lookback, which needs one asset, but the model has {len(model.spots)}")
    return Levy(spot=model.spots[0], sigma=model.vols[0], rate=model.rate, dividend=model.dividends[0])


def _check_contract(request: Request, model: Levy) -> None:
    contract, payoff = request.contract, request.contract.payoff
    if isinstance(contract, American | Bermudan):
        if not isinstance(payoff, Struck) or is_digital(payoff.kind):
            checks.refuse("payoff", payoff, "a Vanilla call or put, for early exercise under this model")
        if isinstance(request.method, Grid):
            checks.refuse("method", request.method, "Adaptive, for early exercise under this model")
        if contract.maturity and not Process(model, contract.maturity).spread:
            raise InputError("model has neither diffusion nor jumps; for early exercise use black-scholes with vols 0")
    if isinstance(payoff, Struck):
        if weights_of(payoff, 1, request.model.names)[0] != 1.0:
            checks.refuse("weights", getattr(payoff, "weights", None), "1 for the one asset of this model")
        checks.array("strike", payoff.strike, 0.0)
    elif isinstance(contract, Lookback) and not isinstance(payoff, Floating):
        checks.refuse("payoff", payoff, "Vanilla or Floating for a lookback")
    if isinstance(contract, Barrier):
        for name in ("lower", "upper"):
            if np.size(getattr(contract, name)) > 1:
                checks.refuse(name, getattr(contract, name), "one level, for the one asset of this model")
    if isinstance(contract, Lookback) and contract.extremum not in (None, model.spot):
        assert isinstance(payoff, Struck | Floating)
        if (on_maximum := watches_maximum(payoff)) != (contract.extremum > model.spot):
            bound = "maximum so far, and so at least" if on_maximum else "minimum so far, and so at most"
            checks.refuse("extremum", contract.extremum, f"the {bound} the spot, {model.spot:g}")


def valuation_of(request: Request) -> Valuation:
    """Check the request. Nothing is solved yet."""
    if request.backend == "cuda":
        raise InputError("backend is 'cuda', but this model's small dense systems are solved on the CPU; use 'auto'")
    model, method = _as_levy(request.model), request.method
    if not isinstance(method, Adaptive | Grid):
        checks.refuse("method", method, "Adaptive or Grid for this model and contract")
    _check_contract(request, model)
    spread = Process(model, request.contract.maturity).spread
    check_spread(spread, 1e-9, _WIDEST)
    radius = (method.domain or 3 * spread) if isinstance(method, Grid) else method.surface_radius * spread
    return Valuation(Setting(request.detached(), model, (-radius, radius), _parameters(_names(request))))


def price_single(request: Request) -> Answer:
    """Any contract on one asset."""
    valuation, model, method, names = valuation_of(request), request.model, request.method, _names(request)
    figures, errors, shortfall = valuation.refine(model.spots, names, request)
    valuation.tolerance = np.maximum(
        request.rtol * np.abs(figures["price"]), request.absolute_tolerance(valuation.size)
    )
    return Answer(
        price=figures["price"][:, 0],
        surface=valuation,
        dofs=valuation.claim(names).unknowns,
        error_estimate=None if isinstance(method, Grid) else errors["price"][:, 0],
        shortfall=shortfall,
        greeks={name: _shaped(name, figures[name][:, 0]) for name in request.greeks},
        sensitivities={name: _shaped(name, figures[_MARK + name][:, 0]) for name in request.sensitivities},
    )

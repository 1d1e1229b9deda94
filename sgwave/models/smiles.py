"""What the models of several assets, each with its own smile, share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import HIGHEST_RATE, Curve, check_rate, check_yield, curves_per_asset, is_curve, total_rate
from ..marketdata.equity import CashDividends, Quanto, check_cash_dividends, check_dividend_model, check_quanto
from ..marketdata.smiles.fitted import Smile
from ..marketdata.smiles.shifted import ShiftedSmile, with_more_skew
from ..marketdata.smiles.slices import Slice
from ..marketdata.smiles.ssvi import SSVI
from ..times import has_dates
from .equity import EquityProcess, asset_names
from .factors import SKEW, Direction, Exposure, RiskFactor, shift_of, shifts_of
from .matrices import correlation_matrix
from .process import Time, changed
from .view import model_html

AnySmile = SSVI | Smile | ShiftedSmile

_SSVI_KEYS = ("vol", "rho", "eta", "gamma")


def _is_one_smile(value: object) -> bool:
    """A table by name has smiles for values, whatever the assets are called."""
    if not isinstance(value, Mapping):
        return isinstance(value, AnySmile)
    return not all(isinstance(entry, AnySmile | Mapping) and not is_curve(entry) for entry in value.values())


def _from_table(table: Mapping[str, Any]) -> Any:
    """A smile, or a dict of them from a file of several assets."""
    known = list(inspect.signature(Smile.from_quotes).parameters) if "quotes" in table else list(_SSVI_KEYS)
    for key in table.keys() - known:
        hint = checks.suggestion(key, [*known, "quotes"])
        raise InputError(f"the key {key!r} is unknown{hint}; a smile takes {', '.join(known)}")
    if "quotes" in table:
        return Smile.from_quotes(**table)
    for key in (key for key in known if key not in table):
        raise InputError(f"{key} is missing; a smile takes {', '.join(known)}, or quotes")
    return SSVI(**table)


def _built(field: str, value: Any) -> Any:
    if isinstance(value, AnySmile):
        return value
    if not isinstance(value, Mapping):
        checks.refuse(field, value, "an SSVI or a Smile, or a table with the keys vol, rho, eta and gamma, or quotes")
    try:
        return _from_table(value)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _each_smile(value: Any, count: int, names: tuple[str, ...] | None) -> tuple[AnySmile, ...]:
    if isinstance(value, AnySmile):
        return (value,) * count
    if (labels := checks.labels_of(value)) is not None:
        entries = list(value.values() if isinstance(value, Mapping) else value)
        value = [entries[place] for place in checks.order_of("smiles", labels, names)]
    if checks.length_of(value) != count:
        checks.refuse("smiles", value, f"a list with one smile for each of {count} assets, or a table by name")
    smiles = []
    for i, entry in enumerate(value):
        field = f"smiles[{i if names is None else names[i]}]"
        if isinstance(smile := _built(field, entry), dict):
            if names is None or names[i] not in smile:
                raise InputError(f"{field}: the quotes are of {', '.join(list(smile)[:9])}; pick one with asset")
            smile = smile[names[i]]
        smiles.append(smile)
    return tuple(smiles)


@dataclass(frozen=True, eq=False, init=False)
class SmileModel(ABC):
    """The fields of both models. `vols` are the smiles' volatilities at the money, in which vega is taken."""

    spots: Floats
    smiles: tuple[AnySmile, ...]
    correlation: Floats
    rate: Any
    dividends: Any
    names: tuple[str, ...] | None
    cash_dividends: tuple[CashDividends, ...] | None
    dividend_model: str | None
    quanto: Quanto | None

    parameters: ClassVar[tuple[str, ...]] = ("spots", "vols", "correlation", "rate", "dividends")
    most_assets: ClassVar[int]

    _repr_html_ = model_html

    def __init__(
        self, spots: Any, smiles: Any, correlation: Any = None, rate: Any = 0.0, dividends: Any = 0.0, *,
        names: Iterable[str] | None = None, cash_dividends: Any = None, dividend_model: str | None = None,
        quanto: Any = None,
    ) -> None:  # fmt: skip
        given = [field for field in (spots, dividends, correlation) if not is_curve(field)]
        if not _is_one_smile(smiles):
            given.insert(1, smiles)
        elif isinstance(smiles := _built("smiles", smiles), dict):  # one file, which may hold further assets
            wanted = asset_names(names, given) or tuple(smiles)
            given.append(smiles := {name: smiles[name] for name in wanted if name in smiles})
        names = asset_names(names, given)
        count = next((length for length in map(checks.length_of, (*given, names)) if length is not None), 1)
        if not 1 <= count <= self.most_assets:
            raise InputError(f"spots and smiles describe {count:,} assets; this model takes 1 to {self.most_assets}")
        if names is not None and len(names) != count:
            raise InputError(f"names has {len(names)} entries; it must have one for each of {count} assets")
        checks.assign(
            self,
            spots=checks.per_asset("spots", spots, count, names, 1 / checks.LARGEST),
            smiles=_each_smile(smiles, count, names),
            correlation=correlation_matrix(correlation, count, names),
            rate=check_rate("rate", rate),
            dividends=curves_per_asset("dividends", dividends, count, names, check_yield)
            or checks.per_asset("dividends", dividends, count, names, -HIGHEST_RATE, HIGHEST_RATE),
            names=names,
            cash_dividends=check_cash_dividends(cash_dividends, count, names),
            dividend_model=check_dividend_model(dividend_model, cash_dividends),
            quanto=check_quanto(quanto, count, names),
        )
        timed = (self.rate, *self.dividends, *(self.cash_dividends or ()), *(self.quanto.rates if self.quanto else ()))
        if not any(has_dates(getattr(field, "times", None)) for field in timed):  # or else once they are years
            checks.assign(self, smiles=tuple(map(self._with_forwards, range(count))))

    def _own_rate(self, asset: int) -> Any:
        """That of an asset's currency."""
        return self.rate if self.quanto is None else self.quanto.rates[asset]

    def _paying(self, asset: int) -> dict[str, Any] | None:
        """What a fitted smile must know to reprice its quotes, if its spot falls on ex-dates."""
        if self.dividend_model != "spot" or self.cash_dividends is None:
            return None
        cash = self.cash_dividends[asset]
        return {"rate": self._own_rate(asset), "dividends": self.dividends[asset], "cash_dividends": cash}

    def _growth(self, asset: int, times: Floats) -> Floats:
        """An asset's forwards over its spot, in its own currency."""

        def carried(times: Floats) -> Floats:
            rate = self._own_rate(asset)
            return np.asarray(np.exp(total_rate(rate, times) - total_rate(self.dividends[asset], times)))

        if self.cash_dividends is None:
            return carried(times)
        cash = self.cash_dividends[asset]
        paid = (cash.times <= times[:, None]) @ (cash.amounts / carried(cash.times))
        if paid.max() >= self.spots[asset]:
            raise InputError("cash_dividends up to the last quoted maturity are worth more than the spot")
        return np.asarray(carried(times) * (1 - paid / self.spots[asset]))

    def _with_forwards(self, asset: int) -> AnySmile:
        smile = self.smiles[asset]
        if not isinstance(smile, Smile) or has_dates(smile.maturities):
            return smile
        try:
            smile = smile.in_market(float(self.spots[asset]), partial(self._growth, asset), self._paying(asset))
            _ = smile.vol  # the fit is made here, so that it travels with the model
        except InputError as error:
            raise InputError(f"smiles[{asset if self.names is None else self.names[asset]}]: {error}") from None
        return smile

    @abstractmethod
    def process(self) -> "SmileProcess":
        """Its coefficients between any two times."""

    @cached_property
    def vols(self) -> Any:
        """An array, or a tuple if any is a curve."""
        vols = tuple(smile.vol for smile in self.smiles)
        return vols if any(isinstance(vol, Curve) for vol in vols) else np.array(vols)


def _stacked(slices: list[Slice]) -> Slice:
    """With a row for each asset."""
    return Slice(*np.array(slices, float).T[:, :, None])


@dataclass(frozen=True, eq=False)
class SmileProcess(EquityProcess):
    """A slice's k is the logarithm of a spot over its forward. Covariances are those at the money."""

    model: SmileModel

    def check_smiles(self, earliest: float, latest: float) -> None:
        """Refuse arbitrage between two maturities. A fitted smile has none."""
        for asset, smile in enumerate(self.model.smiles):
            try:
                if not isinstance(smile, Smile):
                    smile.check_arbitrage(earliest, latest)
            except InputError as error:
                name = asset if self.model.names is None else self.model.names[asset]
                raise InputError(f"smiles[{name}]: {error}") from None

    def levels(self, time: Time) -> Floats:
        """Each asset's total variance at the money, after any axes of the time."""
        return np.asarray(self._vols.spans(0.0, time) @ self._vols.values**2)

    def slices(self, time: float, levels: Floats | None = None) -> tuple[Slice, Slice]:
        """The smiles at a time and their rates of change just after it, with a row for each asset.

        With other `levels` at the money, they are moved as vega moves them.
        """
        levels = self.levels(time) if levels is None else levels
        speeds = np.maximum(self.vols_at(time) ** 2, 1e-100)
        each = zip(self.model.smiles, levels.tolist(), speeds.tolist(), strict=True)
        slices, rates = zip(*(smile.slice(time, level, speed) for smile, level, speed in each), strict=True)
        return _stacked(list(slices)), _stacked(list(rates))

    def quotes(self, parameter: str) -> Any:
        """The skew has the knots of the volatility at the money."""
        return super().quotes("vols" if parameter == SKEW else parameter)

    def exposure(self, parameter: str, time: float, by_knot: bool = False) -> Exposure:
        """That to the skew holds what each entry adds to its asset's skew at that maturity."""
        if parameter != SKEW:
            return super().exposure(parameter, time, by_knot)
        weights = [
            [np.interp(time, quote.times, shift) for shift in shifts_of(quote, by_knot)]
            if isinstance(quote, Curve)
            else [1.0]
            for quote in self.quotes(SKEW)
        ]
        return Exposure(np.repeat(np.arange(self.count), list(map(len, weights))), np.concatenate(weights))

    def slices_by_skew(self, time: float) -> Slice:
        """The derivative of each asset's slice in its skew at that maturity, with a row for each asset."""
        shape = self.slices(time)[0]._replace(offset=0.0)
        step = self.step(SKEW, 0.0)
        below, above = (np.array(with_more_skew(shape, time, move)[:3]) for move in (-step, step))
        return Slice(*(above - below) / (2 * step))._replace(offset=np.zeros((self.count, 1)))

    def direction(self, factor: RiskFactor) -> Direction[Self]:
        if factor.kind != SKEW:
            return super().direction(factor)
        smile = ShiftedSmile.of(self.model.smiles[factor.place])
        step = self.step(SKEW, 0.0)

        def moved(move: float) -> Any:
            smiles = list(self.model.smiles)
            smiles[factor.place] = replace(smile, skews=smile.skews + move * shift_of(smile.vol, factor.knot))
            return replace(self, model=changed(self.model, "smiles", tuple(smiles)))

        return Direction(factor, step, moved(-step), moved(step))

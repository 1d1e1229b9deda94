"""Bermudan and American calls and puts on one asset. An American is extrapolated from two Bermudans."""

from functools import partial

import numpy as np

from ...checks import Floats
from ...contracts import American
from ...contracts.payoffs import side_of
from ...spaces.hp import HpSpace, graded_edges
from ..dates import american_weights
from .claims import Claim, Setting, times_spot, unit_payoff
from .equation import Equation
from .exercise import Exercised, Schedule
from .levels import LimitReached, check_size
from .mesh import echo_widths, interval

_LEVELS = 8
_DATES = np.array([32, 16])  # of an American's Bermudans on level 0; each level doubles them
_DEGREE = 5
_RELEVANT = 4.0  # standard deviations around the window, within which the boundary gets small elements
_LEAST_BAND = 4.0  # times the last move of a Bermudan's boundary: how far the American's may lie from it
_MARGIN = 1.7  # on the sum of the moves that are still to come
_REMAINDER = 0.4  # of the extrapolation's correction, which may be left as an error one band from the boundary
_ROUGHER = 4.0  # how much more of it may be left in a derivative


def pays_to_wait(setting: Setting) -> bool:
    """Whether early exercise is never better, so that the option is a European."""
    model = setting.model
    earned, lost = (
        (model.rate, model.dividend) if setting.request.contract.payoff.kind == "put" else (model.dividend, model.rate)
    )
    return earned <= min(lost, 0.0)


def _move(runs: list[Exercised], root: float) -> float:
    """How far doubling the dates moved the boundary that is next to this point."""
    fine, coarse = (run.first_date for run in runs)
    return float(np.abs(coarse - fine[np.abs(fine - root).argmin()]).min()) if len(fine) and len(coarse) else 0.0


class EarlyClaim(Claim):
    """One solve in log(spot / strike) serves every strike. Elements are small where the last level's boundary ran."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        focus, kinks, call = np.log(self.spot / self.strikes), np.zeros(1), self.kind == "call"
        window = focus.min() + setting.window[0], focus.max() + setting.window[1]
        payoff = partial(unit_payoff, self.kind, kinks)
        self._equation = Equation(setting.process(int(call)), payoff, window, focus, kinks, (not call, call))
        self._american = isinstance(self.contract, American)
        self._today = self._american or self.contract.dates[0] == 0
        self._solved: list[list[Exercised]] = []

    def _space(self, level: int) -> HpSpace:
        equation, process = self._equation, self._equation.process
        (left, right), spread = interval(equation), process.spread
        travel = np.array([0.0, equation.frame(process), process.mean]) * process.maturity
        near = (
            equation.window[0] + travel.min() - _RELEVANT * spread,
            equation.window[1] + travel.max() + _RELEVANT * spread,
        )
        track = np.concatenate([np.zeros(0), *(self._solved[-1][0].boundaries if level else ())])
        track = track[(near[0] < track) & (track < near[1])] if level else travel[:2]
        low, high = (track.min(), track.max()) if len(track) else (0.0, 0.0)
        finest = min(max(6 * equation.smoothing, spread / 3), spread, 2.0) * 0.5 * 0.6**level
        finest, slope = max(finest, (high - low) / (30 * 1.4**level)), 0.8 * 0.85**level
        at_strike = min(finest, max(3 * equation.smoothing, finest / 16))

        def width(points: Floats) -> Floats:
            aside = np.maximum(np.maximum(low - points, points - high) - finest, 0.0)
            rippled = 0.7**level * echo_widths(equation, np.array([low, high, 0.0]), points)
            return np.minimum.reduce([finest + slope * aside, at_strike + slope * np.abs(points), rippled])

        return HpSpace(graded_edges(np.array([min(left, near[0]), 0.0, max(right, near[1])]), width), _DEGREE)

    def _solutions(self, level: int) -> list[Exercised]:
        while len(self._solved) <= level:
            if (new := len(self._solved)) == _LEVELS:
                raise LimitReached(f"the finest of its {_LEVELS} levels")
            space, parameters, maturity = self._space(new), self.setting.parameters, self.contract.maturity
            check_size(self.setting.request, space.size, space.size, len(parameters), not new)
            if self._american:
                runs = [np.full(count, maturity / count) for count in _DATES << new]
            else:
                runs = [np.diff(np.union1d(0.0, self.contract.dates))[::-1]]
            schedule = Schedule(self._equation, space, parameters, 3 + new // 2 if self._american else 3 + new)
            self._solved.append([schedule.solve(gaps) for gaps in runs])
        self.unknowns = max(self.unknowns, self._solved[level][0].solution.space.size)
        return self._solved[level]

    def _nearness(self, level: int, points: Floats) -> Floats:
        """The band in which the American's boundary may lie, over the distance from the Bermudan's.

        The boundary's moves fall by √2 a level under a diffusion, but hardly while the drift over a gap prevails.
        """
        runs, nearness = self._solved[level], np.zeros_like(points)
        for root in runs[0].first_date:
            move, before = _move(runs, root), _move(self._solved[max(level - 1, 0)], root)
            band = move * max(_LEAST_BAND, _MARGIN * move / max(before - move, 0.05 * move, 1e-300))
            nearness = np.maximum(nearness, band / np.maximum(np.abs(points - root), 1e-300))
        return np.minimum(nearness, 1.0)

    def _choice(self, level: int, spots: Floats) -> tuple[Floats, Floats, Floats]:
        """The jets of waiting and of exercise, and where exercise is chosen today."""
        setting, points, runs = self.setting, np.log(spots / self.strikes[:, None]), self._solutions(level)
        jets = [self._priced(run.solution.jet(points.ravel()).reshape(-1, *points.shape), spots) for run in runs]
        asset = times_spot(setting.constant(np.ones_like(points)), spots)
        paid = side_of(self.kind) * (asset - setting.constant(self.strikes[:, None]))
        if not self._american:
            return jets[0], paid, self._today & (paid[0] > np.maximum(jets[0][0], 0.0))
        # The error is a series in the gap only far from the boundary. Nearer, all levels may agree on a wrong value.
        waiting, nearness = np.tensordot(american_weights(_DATES.tolist()), jets, 1), self._nearness(level, points)
        close, exercised = nearness >= 1, paid[0] > np.maximum(jets[0][0], 0.0)
        self.doubt = np.abs(jets[0] - jets[1]) * np.where(close, 0.5, _REMAINDER * nearness * ~exercised)
        jumping = [2, *(3 + k for k, name in enumerate(setting.parameters) if name == "maturity")]
        self.doubt[jumping] += np.abs(jets[0][jumping]) * close
        self.doubt[1:] *= _ROUGHER
        self.doubt[1] *= -1.0  # gamma is a difference of the two derivatives, in which their doubts must add up
        return waiting, paid, np.where(close, paid[0] > np.maximum(waiting[0], 0.0), exercised)

    def jet(self, level: int, spots: Floats) -> Floats:
        waiting, paid, chosen = self._choice(level, spots)
        jet = np.where(chosen, paid, waiting)
        jet[0] = np.maximum(jet[0], self._today * paid[0])
        return jet

    def exercised(self, spots: Floats) -> Floats:
        return self._choice(len(self._solved) - 1, spots)[2]

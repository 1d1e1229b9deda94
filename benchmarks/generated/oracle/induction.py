"""Backward induction on one grid, for one or two assets."""

from itertools import pairwise

import numpy as np

from .axis import REACH, Axis, along_axes
from .market import DAY
from .steps import step_back

CELLS = {1: 20, 2: 6}  # to a standard deviation on the coarsest grid, by the number of axes
FREEZES = 12  # times over the maturity that the coefficients are renewed on the coarsest grid
NO_FLOOR = -1e300
SPOT_BUMP = 1e-4
INSTANT = 1e-7  # years, over which theta is taken


def _range(asset, market, maturity):
    """The deviation of the log-price, and the lowest and highest price that matter."""
    deviation = np.sqrt(asset.variance.total(maturity))
    reach = REACH * deviation + deviation**2 + abs(asset.growth(maturity))
    if market.jumps:
        reach += market.jumps.reach(maturity)
    if market.factor:
        reach += REACH / 2 * np.sqrt(market.factor.highest * maturity)
    if asset.smile:
        reach *= 1 + 2 * asset.smile.eta
    lowest = max(asset.spot * np.exp(-reach) - sum(asset.cash.values()), asset.spot * np.exp(-reach - 4))
    return deviation, lowest, asset.spot * np.exp(reach)


def _axes(market, contract, fineness):
    payoff = contract.payoff
    ranges = np.array([_range(asset, market, contract.maturity) for asset in market.assets])
    centres = market.spots
    if contract.is_american and not contract.wall and payoff.rule in ("best-of", "worst-of"):
        # Exercise may pay only where two performances are equal. With the same nodes for both, that line is on them.
        deviations, lowest, highest = ranges.T
        centres = payoff.initial * np.mean(centres / payoff.initial)
        ranges[:, 0] = deviations.mean()
        ranges[:, 1] = payoff.initial * np.min(lowest / payoff.initial)
        ranges[:, 2] = payoff.initial * np.max(highest / payoff.initial)
    cells = CELLS[2 if market.factor else len(centres)]
    axes = []
    for number, centre in enumerate(centres):
        marks = contract.wall.levels(number) if contract.wall else []
        if contract.is_american and payoff.is_digital:
            marks += payoff.prices_at(payoff.strike, number)
        axes.append(Axis(centre, *ranges[number], marks, cells, fineness))
    return axes


class Grid:
    """The axes and time steps for one market, which its shifted ones share, so that their differences are smooth."""

    def __init__(self, market, contract, fineness):
        self.market = market
        self.fineness = fineness
        self.axes = _axes(market, contract, fineness)
        self._counts = {}

    def step_count(self, start, end, longest):
        """A multiple of the fineness, so that a finer grid divides each step of a coarser one."""
        count = self.fineness * int(np.ceil((end - start) / longest / self.fineness))
        return self._counts.setdefault((round(start, 12), round(end, 12)), count)


class Induction:
    """The values are a dict by state, of arrays on the grid."""

    factor_shape = ()  # of further axes, which the contract does not see

    def __init__(self, market, contract, grid):
        self.market = market
        self.contract = contract
        self.grid = grid
        self.axes = grid.axes
        self.mesh = self._mesh_of([axis.nodes for axis in self.axes])
        self.dates = contract.dates | {time for asset in market.assets for time in asset.cash}
        if market.jumps:
            self._prepare_jumps()

    def _mesh_of(self, points):
        return np.ix_(*points, *([0] for _ in self.factor_shape))[: len(points)]

    def at_todays_factor(self, values):
        return values

    def step_back(self, values, *arguments):
        return step_back(values, self.grid, self.market, *arguments)

    def _prepare_jumps(self):
        [axis] = self.axes
        points, weights = axis.quadrature([])
        chances = self.market.jumps.density(axis.nodes[:, None], points) * weights
        chances /= chances.sum(axis=1, keepdims=True)
        is_out = np.zeros(len(points), bool)
        if self._is_knocked_out():
            is_out = self.contract.wall.is_touched([points])
        self._jump_rebates = self.contract.rebate * chances[:, is_out].sum(axis=1)
        chances[:, is_out] = 0.0
        self._jump_matrix = axis.interpolation(points).T @ chances.T

    def _is_knocked_out(self):
        return self.contract.wall is not None and self.contract.knocked_in(self.contract.start) is None

    def _falls(self, time):
        return [asset.cash.get(time, 0.0) for asset in self.market.assets]

    def _touch(self, values, prices):
        """Apply a continuous watch."""
        contract = self.contract
        if contract.wall is None:
            return values
        touched = contract.wall.is_touched(prices)
        if self._is_knocked_out():
            return {state: np.where(touched, contract.rebate, value) for state, value in values.items()}
        return {state: np.where(touched, values[contract.knocked_in(state)], value) for state, value in values.items()}

    def _fallen(self, time, points):
        return [np.maximum(prices - fall, 0.0) for prices, fall in zip(points, self._falls(time), strict=True)]

    def _date(self, time, values, points, matrices):
        """The values just before a time, at these prices. `matrices` read those just after it at the fallen ones."""
        contract, falls = self.contract, self._falls(time)
        before, after = self._mesh_of(points), self._mesh_of(self._fallen(time, points))
        later = {state: along_axes(matrices, value) for state, value in values.items()}
        zeros = np.zeros([*map(len, points), *self.factor_shape])
        found = {state: zeros + contract.on_date(time, state, after, later) for state in contract.states(time)}
        found = self._touch(found, after)
        if not any(falls):
            return found
        for state in found:
            if contract.may_exercise(time, state):
                found[state] = contract.payoff.exercised(before, found[state])
        return self._touch(found, before)

    def _date_on_the_grid(self, time, values):
        each = enumerate(zip(self.axes, self._falls(time), strict=True))
        rules = [axis.date_rule(tuple(self.contract.levels(number)), fall) for number, (axis, fall) in each]
        points, readings, means = zip(*rules, strict=True)
        found = {state: along_axes(means, value) for state, value in self._date(time, values, points, readings).items()}
        found = self._touch(found, self.mesh)
        if self._is_knocked_out() and self.contract.is_american:
            wall = self.contract.wall
            is_on_wall = wall.is_touched(self.mesh) & ~wall.is_passed(self.mesh)
            at_the_last_moment = self.contract.payoff.paid(wall.just_inside(self.mesh))
            found = {
                state: np.where(is_on_wall, np.maximum(value, at_the_last_moment), value)
                for state, value in found.items()
            }
        return found

    def _box(self, state):
        """The node numbers between which a state is solved."""
        wall = self.contract.wall
        if wall is None or self.contract.knocked_in(state) == state:
            return [(0, len(axis.nodes) - 1) for axis in self.axes]
        each = zip(self.axes, wall.lower, wall.upper, strict=True)
        return [np.minimum(np.searchsorted(axis.nodes, [low, high]), len(axis.nodes) - 1) for axis, low, high in each]

    def _stretch(self, values, times):
        """Step back through these falling times, between which nothing happens but exercise and a continuous watch."""
        contract, states = self.contract, list(values)
        stack = np.array(list(values.values()))
        floors = np.full_like(stack, NO_FLOOR)
        targets = np.full(len(states), -1)
        for number, state in enumerate(states):
            if contract.may_exercise((times[0] + times[1]) / 2, state):
                floors[number] = contract.payoff.floor(self.mesh)
            if contract.wall and contract.knocked_in(state) not in (None, state):
                targets[number] = states.index(contract.knocked_in(state))
        boxes = np.array([self._box(state) for state in states])
        sources = np.zeros_like(stack)
        arrivals = None
        for end, start in pairwise(times):
            if self.market.jumps:  # what they bring is extrapolated to the middle of the step
                previous = arrivals
                arrivals = self.market.jumps.intensity * (stack @ self._jump_matrix + self._jump_rebates)
                sources = arrivals if previous is None else 1.5 * arrivals - 0.5 * previous
            stack = self.step_back(stack, start, end, sources, floors, boxes, targets)
            if (targets >= 0).any():
                stack = np.array(list(self._touch(dict(zip(states, stack, strict=True)), self.mesh).values()))
        return dict(zip(states, stack, strict=True))

    def _times(self):
        """All at which something happens or a coefficient jumps. Local volatility changes fastest near today."""
        knots = [*self.market.rate.knots, *(knot for asset in self.market.assets for knot in asset.knots)]
        if self.market.assets[0].smile:
            knots += list(DAY * 2.0 ** np.arange(-3, 7))
        return sorted({0.0, *self.dates, *(knot for knot in knots if knot < self.contract.maturity)}, reverse=True)

    def values(self):
        """On the grid, just after today's own events."""
        freezes = FREEZES * 3 if self.market.jumps else FREEZES
        values = {}
        for end, start in pairwise(self._times()):
            if end in self.dates:
                values = self._date_on_the_grid(end, values)
            count = self.grid.fineness * int(np.ceil(freezes * (end - start) / self.contract.maturity - 0.01) or 1)
            values = self._stretch(values, np.linspace(end, start, count + 1))
        return values

    def _today(self, values, points):
        each = zip(self.axes, self._fallen(0.0, points), strict=True)
        matrices = [axis.interpolation(prices, 6, around=prices[1]) for axis, prices in each]
        return self.at_todays_factor(self._date(0.0, values, points, matrices)[self.contract.start])

    def figures(self):
        """The price, delta, gamma and theta."""
        values = self.values()
        bumps = SPOT_BUMP * self.market.spots
        points = [spot + bump * np.array([-1, 0, 1]) for spot, bump in zip(self.market.spots, bumps, strict=True)]
        near = self._today(values, points)
        sooner = self._today(self._stretch(values, [INSTANT, 0.0]), points)
        middle = (1,) * len(points)
        return _differences(near, bumps) | {"theta": (near[middle] - sooner[middle]) / INSTANT}


def _differences(near, bumps):
    """From the values at three prices of each asset."""
    lines = [near] if near.ndim == 1 else [near[:, 1], near[1]]
    low, middle, high = np.transpose(lines)
    gamma = np.diag((high - 2 * middle + low) / bumps**2)
    if near.ndim == 2:
        gamma[0, 1] = gamma[1, 0] = (near[2, 2] - near[2, 0] - near[0, 2] + near[0, 0]) / (4 * bumps.prod())
    return {"price": middle[0], "delta": (high - low) / (2 * bumps), "gamma": gamma}

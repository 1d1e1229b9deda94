"""An option's value and Greeks from Bermudan solves on one space: extrapolation in the dates, and exercise today."""

from dataclasses import dataclass

import numpy as np

from ....checks import Floats
from ....contracts import American, Bermudan, European
from ....contracts.payoffs import Geometric, side_of, weights_of
from ....kernels.exercise import MINIMUM
from ... import dates
from ...derivatives import LogJet, european_greeks, order_of
from ..certain import certain_jet
from ..problem import Problem
from .induction import Continuation

EARLY_GREEKS = ("delta", "gamma", "vega", "theta")


def fixed_dates(contract: Bermudan | European) -> Floats:
    """When the option may be exercised."""
    return contract.dates if isinstance(contract, Bermudan) else np.array([contract.maturity])


def is_exercisable_today(contract: American | Bermudan | European) -> bool:
    """Whether today is one of the dates."""
    return isinstance(contract, American) or bool(fixed_dates(contract)[0] == 0)


def payoff_values(problem: Problem, moves: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    """The price and Greeks of an option that is exercised today."""
    model, spots = problem.model, problem.model.spots * np.exp(moves)
    jet = certain_jet(Problem(model, problem.payoff, 0.0), moves, order_of(names))
    values = european_greeks(model, 0.0, spots, jet, names) | {"price": jet.value}
    return values | ({"theta": np.zeros_like(jet.value)} if "theta" in names else {})


def _vegas(problem: Problem, moves: Floats, jet: LogJet, sensitivities: Floats) -> Floats:
    """From the sensitivities in the frame, where a volatility also scales the move of today's spots."""
    model = problem.model
    variances = problem.maturity * (problem.powers @ model.covariance * problem.powers).sum(axis=1)
    slopes = jet.gradient @ np.linalg.pinv(problem.powers)
    stretches = sensitivities[..., : len(variances)] - slopes * (moves @ problem.powers.T)
    # Half the derivative of each term's variance in each volatility
    halves = problem.maturity * problem.powers * ((problem.powers * model.vols) @ model.correlation)
    vegas = stretches @ (halves / variances[:, None])
    if isinstance(problem.payoff, Geometric):
        weights = weights_of(problem.payoff, len(model.spots), model.names)
        vegas = vegas + sensitivities[..., -1:] * (halves[0] - problem.maturity * weights * model.vols)
    return vegas


def held_values(problem: Problem, solve: Continuation, moves: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    """The price and Greeks of holding on, each (strikes, points, …). The European PDE gives theta."""
    solved = "vega" in names and solve.setup.vega
    others = tuple(name for name in names if name != "vega" or not solved)
    jet, sensitivities = solve.jet(moves, max(order_of(others), solved))
    values = european_greeks(problem.model, problem.maturity, problem.model.spots * np.exp(moves), jet, others)
    return values | {"price": jet.value} | ({"vega": _vegas(problem, moves, jet, sensitivities)} if solved else {})


@dataclass(frozen=True)
class Valuation:
    """One Bermudan solve, or for an American option those with M/4, M/2 and M steps."""

    problem: Problem
    solves: tuple[Continuation, ...]
    today: bool

    def holding(self, moves: Floats, names: tuple[str, ...] = ()) -> dict[str, Floats]:
        """The price and Greeks without exercise today."""
        each = [held_values(self.problem, solve, moves, names) for solve in self.solves]
        if len(each) == 1:
            return each[0]
        weights = dates.american_weights((1, 2, 4), peaked=self.problem.is_peaked)
        values = {name: np.tensordot(weights, [one[name] for one in each], 1) for name in each[0]}
        if "gamma" in names:  # it jumps at the exercise boundary, where extrapolation would overshoot
            finest = each[-1]["gamma"]
            wild = np.abs(values["gamma"] - finest).max(axis=(2, 3)) > np.abs(finest).max(axis=(2, 3))
            values["gamma"][wild] = finest[wild]
        return values

    def _gap(self, moves: Floats, time: float) -> Floats:
        """The payoff without its floor, at the forwards to this time."""
        later = Problem(self.problem.model, self.problem.payoff, time)
        return later.linear(np.ones_like(later.strikes), moves, 0).value

    def exercised(self, moves: Floats) -> Floats:
        """Where the payoff is positive and worth as much as holding on, (strikes, points)."""
        payoff = payoff_values(self.problem, moves, ())["price"]
        *coarse, fine = (solve.jet(moves, 0)[0].value for solve in self.solves[-2:])
        if not coarse:
            return (payoff > 0) & (payoff >= fine)
        forward = self._gap(moves, self.solves[-1].first_date)
        if not self.problem.is_peaked:
            return dates.is_exercised(payoff, fine, coarse[0], forward)
        closed = self.holding(moves)["price"] - payoff <= 0.05 * (payoff - fine)
        return (payoff > 0) & (closed | dates.is_deep(payoff, fine, forward))

    def unseen_error(self, moves: Floats) -> Floats:
        """What the change from doubling an American's dates may not show, (strikes, points)."""
        problem, today = self.problem, Problem(self.problem.model, self.problem.payoff, 0.0)
        terms, side = today.terms(moves), side_of(problem.payoff.kind)  # type: ignore[union-attr]
        drift = -side * terms @ np.log((problem.means + 1e-300) / (today.means + 1e-300)) / problem.maturity
        variance = (terms @ problem.covariance * terms).sum(axis=1) / problem.maturity
        distances = side * (problem.strikes[:, None] - terms.sum(axis=1))
        step, held = self.solves[-1].first_date, self.solves[-1].jet(moves, 0)[0].value
        unseen = dates.unseen_premium(distances, drift, variance, step)
        return np.where(unseen > 0, unseen, dates.boundary_error(-distances, held, self._gap(moves, step)))

    def ridge_errors(self, moves: Floats, values: dict[str, Floats], steps: int) -> dict[str, Floats]:
        """What extrapolation cannot see: within a step's diffusion of a ridge, every Bermudan rounds the kink off."""
        problem, model = self.problem, self.problem.model
        spots, total = model.spots * np.exp(moves), model.covariance * problem.maturity
        own = spots.argmin(axis=1) if problem.aggregate == MINIMUM else spots.argmax(axis=1)
        own_spots, own_variances = np.take_along_axis(spots, own[:, None], 1), total.diagonal()[own, None]
        variances = np.maximum(own_variances + total.diagonal() - 2 * total[own], 1e-300)
        nearness = np.exp(-(np.log(spots / own_spots) ** 2) / (8 * variances / steps)) * (
            variances > 1e-14 * total.max()
        )
        gaps = np.abs(spots - own_spots)
        rises = gaps * np.clip((own_variances - total[own]) / variances, 0.0, 1.0)  # of the payoff, up to each ridge
        paid = side_of(problem.payoff.kind) * (own_spots - problem.strikes[:, None, None])  # type: ignore[union-attr]
        gains = np.maximum(paid + rises - self.solves[0].jet(moves, 0)[0].value[..., None], 0.0)
        shares = (nearness * (gains > 0)).max(axis=2)
        errors = {name: (shares.T * np.full_like(own, np.abs(own).max()).T).T for name, own in values.items()}
        return errors | {"price": np.minimum(gaps * nearness, gains).max(axis=2)}

    def values(self, moves: Floats, names: tuple[str, ...] = ()) -> dict[str, Floats]:
        """The price and Greeks, each (strikes, points, …)."""
        values = self.holding(moves, names)
        if self.today:
            exercised, paid = self.exercised(moves), payoff_values(self.problem, moves, names)
            values["price"] = np.maximum(values["price"], paid["price"])
            for name in names if self.problem.is_peaked else values:
                values[name][exercised] = paid[name][exercised]
        return values | {"price": np.maximum(values["price"], 0.0)}

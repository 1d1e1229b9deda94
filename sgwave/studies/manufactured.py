"""Stochastic-volatility operators with a made-up solution, stated as a researcher would through `Parabolic`."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..methods import Grid
from ..parabolic import Interval, Parabolic, Product, solve_parabolic
from ..spaces.index_sets import count_unknowns
from .study import Run, Solved, Study

Function = Callable[[Floats], Floats]

_MOST_DEFAULT_UNKNOWNS = 70_000


class Separable(NamedTuple):
    """time(t) · Π axes[j](zⱼ). Each entry lists a function and its derivatives: one in time, and two on an axis."""

    time: Sequence[Function]
    axes: Sequence[Sequence[Function]]


@lru_cache(maxsize=1024)
def _product(first: Function, second: Function) -> Function:
    """Equal products are one object, so that they share a load."""
    return lambda x: first(x) * second(x)


def source_for(operator: Sequence[Product], solution: Sequence[Separable]) -> list[Product]:
    """∂u/∂t − L u, for the sum of these parts."""
    source = []
    for time, axes in solution:
        source.append(Product(1.0, {j: own[0] for j, own in enumerate(axes)}, time=time[1]))
        for term in operator:
            functions = {j: own[term.derivative.count(j)] for j, own in enumerate(axes)}
            functions |= {j: _product(own, functions[j]) for j, own in term.functions.items()}
            source.append(Product(-term.scale, functions, time=time[0]))
    return source


def _real_wave(coefficients: Floats, frequency: float, x: Floats) -> Floats:
    return (np.polyval(coefficients, x) * np.exp(1j * frequency * x)).real


def _wave(polynomial: Any, frequency: float, phase: complex) -> list[Function]:
    """The real part of phase · polynomial(x) · exp(i frequency x), and two derivatives."""
    factors = [polynomial * phase]
    for _ in range(2):
        factors.append(factors[-1].deriv() + 1j * frequency * factors[-1])
    return [partial(_real_wave, own.coef[::-1], frequency) for own in factors]


_X = np.polynomial.Polynomial([0.0, 1.0])
_END_2004, _TAYLOR_TERMS = 0.1, 7


def _problem_2004() -> Parabolic:
    """exp(−t (x + y)) is no product of functions of one variable, but its Taylor series is a sum of such."""
    alpha, beta, rho, rate, mean = 1.0, np.sqrt(0.5), -0.5, 0.05, 0.2
    operator = [
        Product(0.5, {0: np.square, 1: np.square}, derivative=(0, 0)),
        Product(beta**2 / 2, derivative=(1, 1)),
        Product(rho * beta, {0: np.positive, 1: np.abs}, derivative=(0, 1)),
        Product(rate, {0: np.positive}, derivative=(0,)),
        Product(alpha, {1: lambda y: mean - y}, derivative=(1,)),
        Product(-rate),
    ]
    parts, terms = [], range(_TAYLOR_TERMS)
    along_x = [_wave(_X ** (k + 1) / factorial(k), np.pi / 2, -1j) for k in terms]
    along_y = [_wave(_X**k * (0.5 - _X) / factorial(k), np.pi, 1) for k in terms]
    for n in terms:
        time = [(-_X) ** n, ((-_X) ** n).deriv()]
        parts += [Separable(time, [along_x[k], along_y[n - k]]) for k in range(n + 1)]
    initial = [Product(1.0, {j: own[0] for j, own in enumerate(parts[0].axes)})]
    return Parabolic([Interval(0.0, 2.0), Interval(-0.5, 0.5)], operator, initial, source_for(operator, parts))


_NODES = np.stack(np.meshgrid(np.linspace(0, 2, 33), np.linspace(-0.5, 0.5, 33)), axis=-1).reshape(-1, 2)


def _solve_2004(run: Run) -> Solved:
    grid = Grid(level=run.level, degree=1, sparse=run.variant == "sparse", scheme="hp-dg", steps=3)
    solution = solve_parabolic(_problem_2004(), _END_2004, _NODES, grid, backend=run.backend)
    return Solved(solution.dofs, {"solution": solution.values}, solution.details["iterations"])


def _exact_2004(run: Run) -> dict[str, Floats]:
    x, y = _NODES.T
    return {"solution": np.exp(-_END_2004 * (x + y)) * x * np.sin(np.pi / 2 * x) * (0.5 - y) * np.cos(np.pi * y)}


_END_2010 = 0.5


def _problem_2010(count: int) -> Parabolic:
    """Asset i has the volatility yᵢ + yⱼ, where j is the next asset. Axes are the log-prices, then the factors."""
    rate, operator = 0.05, [Product(-0.05)]
    for i in range(count):
        share, own, other = (i + 1) / count, count + i, count + (i + 1) % count
        alpha, beta, mean, rho = (1 + 4 * share) / 10, (1 + share) / 2, (2 - share) / 20, -(1 + 8 * share) / 10
        variance: list[tuple[float, dict[int, Any]]] = [(1.0, {own: np.square}), (1.0, {other: np.square})]
        variance.append((2.0, {own: np.square} if own == other else {own: np.positive, other: np.positive}))
        operator += [Product(scale / 2, functions, derivative=(i, i)) for scale, functions in variance]
        operator += [Product(-scale / 2, functions, derivative=(i,)) for scale, functions in variance]
        operator += [Product(beta * rho, {j: np.positive}, derivative=(i, own)) for j in (own, other)]
        operator += [Product(beta**2 / 2, derivative=(own, own)), Product(rate, derivative=(i,))]
        operator += [Product(alpha * mean, derivative=(own,)), Product(-alpha, {own: np.positive}, derivative=(own,))]
    axes = [_wave(_X**0, np.pi, -1j)] * count + [_wave(_X - _X**3 / 4, 0.0, 1)] * count
    source = source_for(operator, [Separable([lambda t: np.exp(-t), lambda t: -np.exp(-t)], axes)])
    intervals = [Interval(0.0, 1.0)] * count + [Interval(0.0, 2.0)] * count
    return Parabolic(intervals, operator, [Product(1.0, {j: own[0] for j, own in enumerate(axes)})], source)


def _samples(dimension: int) -> Floats:
    return np.random.default_rng(0).uniform(size=(2000, dimension)) * np.repeat([1.0, 2.0], dimension // 2)


def _solve_2010(run: Run) -> Solved:
    """Three time steps leave an error of 7e-7, which would flatten the curves from level 7 on."""
    grid = Grid(level=run.level, degree=1, scheme="hp-dg", steps=max(3, 1 + run.level // 2))
    problem = _problem_2010(run.dimension // 2)
    solution = solve_parabolic(problem, _END_2010, _samples(run.dimension), grid, backend=run.backend)
    return Solved(solution.dofs, {"solution": solution.values}, solution.details["iterations"])


def _exact_2010(run: Run) -> dict[str, Floats]:
    x, y = np.split(_samples(run.dimension), 2, axis=1)
    return {"solution": np.exp(-_END_2010) * (np.sin(np.pi * x) * (y - y**3 / 4)).prod(axis=1)}


def _levels_2004(variant: str, dimension: int) -> range:
    return range(5, 10) if variant == "sparse" else range(4, 8)


def _levels_2010(variant: str, dimension: int) -> list[int]:
    sizes = [[2**k for k in range(10)]] * dimension
    return [level for level in range(2, 10) if count_unknowns(sizes, level) <= _MOST_DEFAULT_UNKNOWNS]


STUDIES = [
    Study(
        name="2004-figure-2",
        title="Sparse against full: a Stein-Stein model problem (Hilber, Matache, Schwab 2004, Figure 2)",
        solve=_solve_2004,
        exact=_exact_2004,
        levels=_levels_2004,
        variants=("sparse", "full"),
        dimensions=(2,),
        norm="max",
        panels=("width", "dofs"),
        published="the largest nodal error against the unknowns, on full levels 4 to 8 and sparse levels 5 to 9",
    ),
    Study(
        name="2010-figure-7",
        title="A model problem with stochastic volatility in d = 2n dimensions (Hilber et al. 2010, Figure 7)",
        solve=_solve_2010,
        exact=_exact_2010,
        levels=_levels_2010,
        dimensions=(2, 4, 6),
        allowed_dimensions=(8, 10, 12),
        published="rate 2 in the unknowns, up to a power of their logarithm that grows with the dimension",
    ),
]

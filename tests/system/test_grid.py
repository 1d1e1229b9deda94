import numpy as np
import pytest
from references import lognormal as references
from references.assembly import unknowns

import sgwave as sg
from sgwave.backends import HOST
from sgwave.engines.classic.engine import classic_space
from sgwave.engines.classic.loads import payoff_load
from sgwave.spaces.differences import differentiate
from sgwave.spaces.evaluation import evaluator

PAPER = sg.BlackScholes(1, [0.4, 0.1], 0.2, rate=0.01)  # Hilber et al. 2010, section 6.1
CALL = sg.European(sg.Geometric(1, "call"), 1.0)
SPOTS = np.stack(np.meshgrid(*[np.linspace(0.5, 1.5, 41)] * 2), axis=-1).reshape(-1, 2)


def classic(level, option=CALL, model=PAPER, greeks=(), **options):
    return sg.price(model, option, sg.Grid(level=level, classic=True, **{"domain": 3} | options), greeks=greeks)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_classic_space_gives_the_errors_of_the_assembled_matrices():
    exact = references.geometric(PAPER, 0.5, 1, "call", 1.0, SPOTS)
    for level, dofs, error in [(6, 769, 6.9e-4), (7, 1793, 2.4e-4), (8, 4097, 6.6e-5)]:
        result = classic(level)
        assert (result.dofs, result.converged, result.error_estimate) == (dofs, None, None)
        assert rms(result.surface(SPOTS) - exact) == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("options", [{"wavelets": "three-point"}, {"scheme": "theta"}, {"steps": 8}])
def test_basis_and_time_scheme_do_not_change_the_solution(options):
    np.testing.assert_allclose(classic(5, **options).surface(SPOTS), classic(5).surface(SPOTS), atol=2e-5)


@pytest.mark.parametrize("kind", ["call", "put", "digital-call", "digital-put"])
@pytest.mark.parametrize("weights", [[0.5, -0.8, 0.0], [0.0, 0.0, 2.0], [0.3, 0.3, 0.4]])
def test_loads_equal_brute_force_quadrature(kind, weights):
    space = classic_space(3, 2, 1.0, HOST)
    axis, model = space.axes[0], sg.BlackScholes([1.0, 1.1, 0.9], 0.2, 0.0)
    load = payoff_load(sg.European(sg.Geometric(0.95, kind, weights), 1.0).timelines(model)[0], space, axis)
    x = (np.arange(160) + 0.5) / 80 - 1
    powers = [(spot * np.exp(x)) ** weight for spot, weight in zip(model.spots, weights, strict=True)]
    gain = (np.einsum("i,j,k->ijk", *powers) - 0.95) * (1 if "call" in kind else -1)
    values = axis.values(x) / 80
    full = np.einsum(
        "ijk,ai,bj,ck->abc", gain > 0 if "digital" in kind else np.maximum(gain, 0), *[values] * 3, optimize=True
    )
    np.testing.assert_allclose(load[:, 0], full[*unknowns(space).T], atol=2e-2 if "digital" in kind else 1e-3)


def test_load_is_stable_in_eight_dimensions():
    """The paper's form of the antiderivative is off by a sixth here."""
    space = classic_space(8, 0, 2.0, HOST)
    [timeline] = sg.European(sg.Geometric(1, "call"), 1.0).timelines(sg.BlackScholes(1, [0.3] * 8, 0.0))
    samples = np.random.default_rng(0).triangular(-2, 0, 2, (400_000, 8)).mean(axis=1)
    expected = np.maximum(np.expm1(samples), 0).mean() * 3**4  # each hat has the integral √3
    assert payoff_load(timeline, space, space.axes[0])[0, 0] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("weights", [[1.59, 0.05, 0.165, 0.05, 0.05], [1.0, 1e-9, 1e-3]])
def test_load_is_stable_for_uneven_weights(weights):
    """A digital and the digital on the inverse aggregate add up to 1, though their rounding errors are unrelated."""
    space, model = classic_space(len(weights), 6, 1.0, HOST), sg.BlackScholes(1, [0.3] * len(weights), 0.0)
    axis, weights = space.axes[0], np.array(weights)
    above, below = (
        payoff_load(
            sg.European(sg.Geometric(0.7**sign, "digital-call", sign * weights), 1.0).timelines(model)[0], space, axis
        )
        for sign in (1, -1)
    )
    whole = space.product_of([axis.load(np.ones_like)] * len(weights))
    assert np.linalg.norm(above + below - whole) < 1e-12 * np.linalg.norm(whole)


@pytest.mark.parametrize(("weights", "half_width"), [([3, 4], 8), ([3, -4, 0.02], 8), ([1] * 8, 2), ([9, 0.3, 0.3], 4)])
def test_a_put_keeps_its_digits_where_the_call_is_huge(weights, half_width):
    """A put is the integral of digital puts over their strikes, whose loads are polynomials."""
    space, model = classic_space(len(weights), 2, half_width, HOST), sg.BlackScholes(1, [0.3] * len(weights), 0.0)

    def load(strike, kind):
        [timeline] = sg.European(sg.Geometric(strike, kind, weights), 1.0).timelines(model)
        return payoff_load(timeline, space, space.axes[0])

    step = 1e-4
    slope, digital = (load(1.1 + step, "put") - load(1.1 - step, "put")) / (2 * step), load(1.1, "digital-put")
    assert np.linalg.norm(slope - digital) < 1e-8 * np.linalg.norm(digital)


def test_on_a_wide_box_a_put_is_right_and_a_call_is_refused():
    model, weights = sg.BlackScholes(1, [0.2, 0.3], 0.3, 0.03), [3, 4]
    put = classic(7, sg.European(sg.Geometric(1, "put", weights), 1.0), model, domain=8)
    assert put.price == pytest.approx(references.geometric(model, weights, 1, "put", 1.0), rel=0.05)
    for payoff in sg.Geometric(1, "call", weights), sg.Geometric(1, "call", [7, 0]):
        with pytest.raises(sg.InputError, match=r"^domain"):
            classic(3, sg.European(payoff, 1.0), model, domain=3)


def test_strikes_and_one_asset_payoffs_on_a_full_grid():
    model = sg.BlackScholes([100, 50], [0.3, 0.2], -0.4, 0.03, 0.01)
    option = sg.European(sg.Basket([180, 220], "put", [2, 0]), 0.5)
    result = classic(5, option, model, sparse=False, domain=None)
    np.testing.assert_allclose(
        result.price, 2 * references.geometric(model, [1, 0], np.array([90, 110]), "put", 0.5), rtol=3e-3
    )
    assert result.dofs == 63**2


def exact_derivatives(model, weights, kind, maturity, spots, step=1e-4):
    up, middle, down = (
        references.geometric(model, weights, 1, kind, maturity, spots + h * np.eye(spots.shape[1])[0])
        for h in (step, 0, -step)
    )
    return middle, (up - down) / (2 * step), (up - 2 * middle + down) / step**2


@pytest.mark.parametrize(("count", "levels"), [(1, (6, 8)), (2, (7, 9))])
def test_greeks_of_hat_functions_converge_at_the_rate_of_the_price(count, levels):
    model = sg.BlackScholes(1, [0.4] * count, 0.2)
    spots = np.random.default_rng(0).uniform(0.6, 1.5, (200, count))
    exact, errors = exact_derivatives(model, 1 / count, "put", 1.0, spots), []
    for level in levels:
        result = classic(level, sg.European(sg.Geometric(1, "put"), 1.0), model)
        greeks = result.greeks_at(spots)
        found = result.surface(spots), greeks["delta"][:, 0], greeks["gamma"][:, 0, 0]
        errors.append([rms(mine - theirs) for mine, theirs in zip(found, exact, strict=True)])
    rates = np.log2(np.divide(*errors)) / 2
    assert (rates > 1.65).all()
    assert (rates > rates[0] - 0.25).all()


def test_third_derivative_of_hat_functions_is_second_order():
    points, errors = np.linspace(-0.5, 0.5, 23)[:, None], []
    for level in (5, 7):
        space = classic_space(1, level, 1.0, HOST)
        u = space.axes[0].load(lambda x: np.sin(np.pi * x))[:, None]
        errors.append(
            rms(evaluator(space).values(differentiate(space, u, [3]), points) + np.pi**3 * np.cos(np.pi * points))
        )
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(("degree", "levels"), [(1, (4, 6)), (3, (2, 4)), (5, (2, 3))])
def test_default_space_has_the_order_of_its_degree(degree, levels):
    model, spots = sg.BlackScholes(1, 0.3), np.linspace(0.8, 1.3, 50)[:, None]
    exact, errors = exact_derivatives(model, 1.0, "call", 1.0, spots, 2e-5), []
    for level in levels:
        result = sg.price(model, sg.European(sg.Vanilla(1, "call"), 1.0), sg.Grid(level=level, degree=degree))
        errors.append([rms(result.surface(spots) - exact[0]), rms(result.greeks_at(spots)["delta"][:, 0] - exact[1])])
    assert (np.log2(np.divide(*errors)) / (levels[1] - levels[0]) > degree + 0.6).all()


@pytest.mark.parametrize("options", [{}, {"sparse": False}, {"scheme": "hp-dg"}, {"scheme": "theta", "steps": 300}])
def test_default_space_prices_a_basket(options):
    model = sg.BlackScholes(100, [0.3, 0.35, 0.4], 0.5, rate=0.04)
    result = sg.price(model, sg.European(sg.Basket(100, "put"), 1.0), sg.Grid(level=2, **options), greeks=["gamma"])
    assert result.price == pytest.approx(9.323846914098, rel=2e-6)
    assert result.greeks["gamma"][0, 1] == pytest.approx(0.00149136143, rel=1e-3)


@pytest.mark.parametrize(
    ("count", "grid"),
    [(8, sg.Grid(level=16, classic=True)), (16, sg.Grid(level=9, classic=True, sparse=False)), (300, sg.Grid(level=8))],
)
def test_too_large_a_space_is_refused_before_it_is_built(count, grid):
    payoff = sg.Geometric(1, "call") if grid.classic else sg.Basket(1, "call")
    with pytest.raises(sg.InputError, match=r"level.*GB"):
        sg.price(sg.BlackScholes(1, [0.3] * count, 0.1), sg.European(payoff, 1.0), grid)


@pytest.mark.parametrize(
    ("payoff", "field"),
    [(sg.Basket(1, "call"), "payoff"), (np.sum, "payoff")],
)
def test_classic_space_refuses_what_it_cannot_project(payoff, field):
    with pytest.raises(sg.InputError, match=field):
        classic(3, sg.European(payoff, 1.0))

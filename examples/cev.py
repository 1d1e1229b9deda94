"""A put under constant elasticity of variance, dS = rate S dt + alpha S^kappa dW, as a parabolic problem."""

import numpy as np
from scipy.stats import ncx2

from sgwave.parabolic import Interval, Parabolic, Product, solve_parabolic

rate, alpha, kappa, strike, maturity = 0.05, 3.0, 0.5, 100.0, 1.0
spots = np.array([80.0, 100.0, 120.0])

problem = Parabolic(
    intervals=[Interval(0.0, 600.0, left="free", right="zero", focus=[(strike, 30.0)], kinks=[strike])],
    operator=[
        Product(alpha**2 / 2, {0: lambda s: s ** (2 * kappa)}, derivative=(0, 0)),
        Product(rate, {0: lambda s: s}, derivative=(0,)),
        Product(-rate),
    ],
    initial=[Product(1.0, {0: lambda s: np.maximum(strike - s, 0.0)})],
)
solution = solve_parabolic(problem, maturity, spots, rtol=1e-7)

# The closed form, in noncentral chi-squared distributions
gap = 1 - kappa
scale = 2 * rate / (alpha**2 * gap * np.expm1(2 * rate * gap * maturity))
x, y = scale * (spots * np.exp(rate * maturity)) ** (2 * gap), scale * strike ** (2 * gap)
exact = strike * np.exp(-rate * maturity) * ncx2.sf(x, 1 / gap, y) - spots * ncx2.cdf(y, 2 + 1 / gap, x)

for spot, value, reference in zip(spots, solution.values, exact, strict=True):
    print(f"spot {spot:5.0f}: {value:11.7f}, closed form {reference:11.7f}")
print(f"{solution.dofs} unknowns, estimated error {solution.error_estimate.max():.1e}")

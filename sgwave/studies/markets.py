"""A generated market like the Dow Jones data of Hilber et al. 2010, section 6.2, which the paper does not print."""

from functools import cache

import numpy as np

from ..models import BlackScholes

SPECTRUM_STUDY = "2010-figure-5"
SPECTRUM_TITLE = "The spectrum of a generated market of 30 assets (Hilber et al. 2010, Figure 5)"
SPECTRUM_PUBLISHED = "recovery ratios 0.531, 0.654, 0.766, 0.844 and 0.871 for ranks 1 to 5"

_ASSETS, _DAYS = 30, 252
_LEADING_VOLS, _LEADING_SHARE = np.array([0.2052, 0.0990, 0.0940, 0.0791, 0.0459]), 0.8708  # the paper's Table 1


@cache
def generated_market() -> BlackScholes:
    """The realised covariance of a simulated year of daily returns, with spots of 1 and the paper's rate.

    The returns are drawn with the paper's five eigenvalues, and a geometric tail that holds the rest of the variance.
    The first eigenvector moves all assets together, and the others are random.
    """
    from scipy.optimize import brentq

    leading, powers = _LEADING_VOLS**2, np.arange(1, _ASSETS - len(_LEADING_VOLS) + 1)
    rest = leading.sum() * (1 / _LEADING_SHARE - 1)
    decay = brentq(lambda ratio: leading[-1] * (ratio**powers).sum() - rest, 0.0, 1.0)
    rng = np.random.default_rng(2010)
    directions = rng.normal(size=(_ASSETS, _ASSETS))
    directions[:, 0] = 1 + 0.25 * directions[:, 0]
    loadings = np.linalg.qr(directions)[0] * np.sqrt([*leading, *leading[-1] * decay**powers])
    returns = rng.normal(size=(_DAYS, _ASSETS)) @ loadings.T  # each scaled to a year
    return BlackScholes(np.ones(_ASSETS), covariance=np.cov(returns, rowvar=False), rate=0.045)

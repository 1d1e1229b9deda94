"""References for Asians and cash dividends, which share no code with the product."""

from itertools import product

import numpy as np
from scipy.special import ndtr, roots_hermitenorm


def lognormal_sum(means, covariance, strike, kind, nodes=12):
    """The mean payoff on a sum of a few positive lognormal terms: exact along one normal, by Gauss's rule across."""
    main = covariance @ means / np.sqrt(means @ covariance @ means)
    variances, vectors = np.linalg.eigh(covariance - np.outer(main, main))
    across, (places, weights) = (vectors * np.sqrt(np.abs(variances)))[:, 1:], roots_hermitenorm(nodes)
    chosen = np.array(list(product(range(nodes), repeat=len(means) - 1)), int)
    terms = means * np.exp(places[chosen] @ across.T - (across**2).sum(axis=1) / 2)
    root = np.zeros(len(terms))
    for _ in range(12):  # Newton's method on the logarithm of the sum
        along = terms * np.exp(np.outer(root, main) - main**2 / 2)
        root -= np.log(along.sum(axis=1) / strike) * along.sum(axis=1) / (along @ main)
    side = 1.0 if kind.endswith("call") else -1.0
    paid = ndtr(-side * root)
    if not kind.startswith("digital"):
        paid = side * ((terms * ndtr(side * (main - root[:, None]))).sum(axis=1) - strike * paid)
    return paid @ (weights / weights.sum())[chosen].prod(axis=1)

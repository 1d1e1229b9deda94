"""hp finite elements against uniform meshes, on lookback options."""

import sgwave as sg
from sgwave.contracts import Lookback
from sgwave.models.levy import CGMY
from sgwave.models.levy.log_price import _tails

from ..timing import Row, race, timed

# From Wiener-Hopf factors, and from the closed form.
CGMY_LOOKBACK, LOGNORMAL_LOOKBACK = 59.33066564639, 28.17778829662


def run():
    model, option = CGMY(spot=100, rate=0.05, C=1, G=5, M=5, Y=1.3), Lookback(sg.Vanilla(100, "call"), 0.5)

    def price(method=None):
        _tails.cache_clear()
        return sg.price(model, option, method).price

    ours = timed("sgwave, hp to rtol 1e-4", price, CGMY_LOOKBACK)
    # The peer is given a narrow domain and few steps, and is charged only for the first level that is good enough.
    for level in range(9, 13):
        grid = sg.Grid(level=level, classic=True, domain=3.5, scheme="theta", steps=32)
        peer = timed(f"{2 ** (level + 1):,} hat functions, θ-scheme", lambda grid=grid: price(grid), CGMY_LOOKBACK, 0.0)
        if peer.error <= 1e-4:
            break
    yield race("CGMY lookback, Y = 1.3, to 1e-4", ours, peer, 20, 1e-4)

    model, option = sg.BlackScholes(100, 0.3, rate=0.05), Lookback(sg.Vanilla(100, "call"), 1.0)
    ours = timed("sgwave, hp", lambda: sg.price(model, option, rtol=1e-8, atol=0).price, LOGNORMAL_LOOKBACK)
    dofs = sg.price(model, option, rtol=1e-8, atol=0).dofs
    met = dofs < 300 and ours.error <= 1e-8
    yield Row("Black-Scholes lookback to 1e-8", ours, "", f"{dofs} unknowns", "< 300", met)

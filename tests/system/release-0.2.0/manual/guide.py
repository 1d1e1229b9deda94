import sgwave as sg

model = sg.BlackScholes(spots=[100, 96, 104], vols=[0.3, 0.2, 0.25], correlation=0.5, rate=0.03)
option = sg.European(sg.Basket(strike=100, kind="call"), maturity=1.0)
result = sg.price(model, option, rtol=1e-5, greeks=["delta", "vega"])

print(result.price, result.error_estimate, result.greeks["delta"])
print(result.surface([[101, 95, 104], [90, 90, 90]]))

named = sg.BlackScholes({"WTI": 71.2, "Brent": 75.0}, vols={"Brent": 0.30, "WTI": 0.33}, correlation=0.93)
spread = sg.European(sg.Basket(3.0, "call", weights={"Brent": 1, "WTI": -1}), maturity=0.5)
print(sg.price(named, spread).price)

import numpy as np

smile = sg.price(model, sg.European(sg.Basket([90, 100, 110], "put"), 1.0))
straddle = sg.price(model, sg.European(lambda spots: np.abs(spots.mean(axis=1) - 100), 1.0))
print(smile.price, straddle.price)

pair = sg.BlackScholes({"A": 52.0, "B": 190.0}, [0.3, 0.2], 0.4, rate=0.03)
put = sg.Basket(0.9, "put", initial={"A": 50.0, "B": 200.0})
print(sg.price(pair, sg.European(put, 1.0)).price)

wide = sg.price(model, option, sg.Adaptive(surface_radius=2))
print(wide.surface([[70, 80, 75]]), wide.greeks_at([[70, 80, 75]], ["delta", "gamma"]))

index = sg.BlackScholes(100, np.linspace(0.15, 0.4, 12), correlation=0.4, rate=0.03)
reduced = sg.price(index, option, sg.Aggregation(rank=1, order=2), rtol=1e-5, greeks=["delta"])
print(reduced.price, reduced.details["recovery_ratio"], reduced.details["expansion_error"])

import sgwave as sg

rate = sg.Curve([0.25, 1, 2, 5], [0.046, 0.042, 0.036, 0.035])
vol = sg.Curve([0.5, 1, 2], [0.34, 0.3, 0.28])
model = sg.BlackScholes(spots=[100, 96], vols=[vol, 0.2], correlation=0.4, rate=rate)
option = sg.European(sg.Basket(100, "put"), 1.5)
result = sg.price(model, option, greeks=["rho", "vega"], sensitivities=["rate", "vols"])
print(result.greeks["rho"], result.sensitivities["rate"])  # one number, and its part at each of the four knots
print(result.sensitivities["vols"])  # [three knots of the first asset, a number for the second]

import pandas as pd

zero = sg.Curve.read(pd.Series({"3M": 4.6, "1Y": 4.2, "2Y": 3.6}), unit="percent")
print(zero.times, zero.values)

import sgwave as sg

quanto = {"rates": [0.04, 0.005], "fx_vols": [0.0, 0.11], "correlations": [0.0, -0.4]}
abroad = sg.BlackScholes([100, 96], [0.3, 0.2], 0.5, rate=0.04, quanto=quanto)
print(sg.price(abroad, sg.European(sg.Basket(100, "call"), 2.0), greeks=["vega"]).greeks)

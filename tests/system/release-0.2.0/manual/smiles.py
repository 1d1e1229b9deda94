import sgwave as sg

smiles = [sg.SSVI(vol, rho=-0.6, eta=0.9, gamma=0.45) for vol in (0.2, 0.25, 0.3)]
model = sg.GaussianCopula(100, smiles, correlation=0.5, rate=0.03)
result = sg.price(model, sg.European(sg.Basket([80, 100, 120], "put"), 1.0), greeks=["delta", "vega"])
print(result.price, result.implied_vol)  # the basket's own smile

local = sg.LocalVolatility(100, smiles[0], rate=0.03)
print(sg.price(local, sg.Barrier(sg.Vanilla(100, "put"), 1.0, "in", lower=80), rtol=1e-3).price)

import pandas as pd

quotes = pd.DataFrame(
    {"90%": [25.1, 24.2, 23.9], "100%": [21.0, 21.8, 22.3], "110%": [18.4, 20.0, 21.0]}, index=["3M", "1Y", "2Y"]
)
model = sg.GaussianCopula(2500, sg.Smile.from_quotes(quotes), rate=0.03, dividends=0.02)
[smile] = model.smiles
print(smile.misfit, smile.implied_vol([0.8, 1.2], maturity=1.5))
smile.plot("smile.png")

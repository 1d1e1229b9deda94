import numpy as np
import pandas as pd
import sgwave as sg

walks = np.random.default_rng(0).normal(0, 0.015, (253, 2)).cumsum(axis=0)
prices = pd.DataFrame([150, 60] * np.exp(walks), pd.bdate_range("2024-01-01", periods=253), ["AAPL", "KO"])

model = sg.BlackScholes.from_history(prices, rate=0.045, window=120)
call = sg.European(sg.Basket(strike=200, kind="call", weights={"AAPL": 1, "KO": 1.5}), maturity=1.0)
print(model.names, model.vols, sg.price(model, call, greeks=["delta"]).greeks)

import sgwave as sg

model = sg.BlackScholes(spots=[100, 96, 104], vols=[0.3, 0.2, 0.25], correlation=0.5, rate=0.03)
option = sg.European(sg.Basket(strike=100, kind="call"), maturity=1.0)
result = sg.price(model, option, rtol=1e-5, greeks=["delta", "vega"])
print(result.price, result.error_estimate, result.greeks["delta"])
print(result.surface([[101, 95, 104], [90, 90, 90]]))

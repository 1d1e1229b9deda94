import sgwave as sg

model = sg.BlackScholes(100, vols=[0.3, 0.4], correlation=0.5, rate=0.04)
put = sg.Basket(100, "put")

bermudan = sg.price(model, sg.Bermudan(put, dates=[0.25, 0.5, 0.75, 1.0]), greeks=["delta", "vega"])
american = sg.price(model, sg.American(put, maturity=1.0), rtol=1e-3)
best = sg.price(model, sg.European(sg.BestOf(100, "call"), maturity=1.0))
print(bermudan.price, american.price, best.price)
print(bermudan.exercise_now([[80, 75], [100, 100]]))

put = sg.price(sg.BlackScholes(100, 0.25, rate=0.05), sg.American(sg.Vanilla(100, "put"), 1.0))
print(put.exercise_boundary([0.0, 0.5, 0.9]))

import sgwave as sg

model = sg.CGMY(spot=100, rate=0.05, C=1, G=5, M=5, Y=1.3)
call = sg.Vanilla(strike=100, kind="call")

result = sg.price(model, sg.European(call, 0.5), rtol=1e-6, greeks=["delta"], sensitivities=["Y"])
print(result.price, result.greeks["delta"], result.sensitivities["Y"])
print(sg.price(model, sg.Lookback(call, 0.5)).price)  # 59.3307
print(sg.price(model, sg.Barrier(sg.Cash(1), 0.5, "out", upper=120)).price)  # a no-touch: 0.324705
american = sg.price(model, sg.American(sg.Vanilla([90, 110], "put"), 0.5))
print(american.price, american.exercise_now([60, 100]))
print(sg.extremum_law(model, 0.5, [110, 150, 200]).probability)  # P(max S ≤ level)

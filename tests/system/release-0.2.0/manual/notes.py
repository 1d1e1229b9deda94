import sgwave as sg

model = sg.BlackScholes(spots=[95, 102], vols=[0.25, 0.3], correlation=0.5, rate=0.03)
put = sg.WorstOf(1.0, "put", initial=100)
note = sg.Autocallable(put, [0.5, 1.0, 1.5], autocall=[1.0, 0.95, 0.9], redemption=[1.05, 1.1, 1.15], knock_in=0.6)
result = sg.price(model, note, greeks=["delta", "gamma", "correlation"])
print(result.price, result.greeks["gamma"], result.probabilities)

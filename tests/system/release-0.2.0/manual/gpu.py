import sgwave as sg

model = sg.BlackScholes(spots=[100, 96, 104], vols=[0.3, 0.2, 0.25], correlation=0.5, rate=0.03)
option = sg.European(sg.Basket(strike=100, kind="call"), maturity=1.0)
print(sg.price(model, option).backend)  # "cpu": this one is small

try:
    print(sg.price(model, option, backend="cuda").price)
except sg.BackendError as error:
    print(error)  # the cause, and what to install

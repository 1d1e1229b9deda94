import sgwave as sg

model = sg.Heston(spot=100, v0=0.06, kappa=2.5, theta=0.06, sigma=0.5, rho=-0.5, rate=0.03)
call = sg.European(sg.Vanilla(strike=100, kind="call"), maturity=0.5)
result = sg.price(model, call, greeks=["delta", "vega"], sensitivities=["kappa", "rho"], maturities=[0.25, 1.0])

print(result.price, result.error_estimate, result.greeks, result.sensitivities)
print(result.by_maturity)  # at 0.25 and 1 year, from the same solve
print(result.surface([95, 105], states=[0.04, 0.09]))  # at other spots and variances

import sgwave as sg

assets = [sg.Heston(100, 0.06, 2.5, 0.06, 0.5, -0.5), sg.SchobelZhu(95, 0.3, 1.5, 0.3, 0.15, -0.7)]
model = sg.MultiVolatility(assets, correlation=0.6, rate=0.03)
print(sg.price(model, sg.European(sg.Basket(strike=95, kind="put"), maturity=0.5), rtol=1e-3).price)

import sgwave as sg

model = sg.Heston(spot=8.5, v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1, rate=0.1)
result = sg.price(model, sg.American(sg.Vanilla(strike=10, kind="put"), maturity=0.25), rtol=1e-2)
print(result.price, result.exercise_now([7.8, 8.5]))  # exercise at the first spot, hold at the second
print(result.exercise_now(7.8, states=[0.05, 0.2]))  # at a higher variance, hold

import sgwave as sg

model, call = sg.BlackScholes(spots=100, vols=0.3, rate=0.05), sg.Vanilla(strike=100, kind="call")
down_and_out = sg.Barrier(call, maturity=1.0, knock="out", lower=90)
quarterly = sg.Barrier(call, maturity=1.0, knock="out", lower=90, dates=[0.25, 0.5, 0.75, 1.0], rebate=2.0)
double_no_touch = sg.Barrier(sg.Cash(1.0), maturity=1.0, knock="out", lower=70, upper=140)
print([sg.price(model, contract).price for contract in (down_and_out, quarterly, double_no_touch)])

two = sg.BlackScholes(spots=[100, 95], vols=[0.2, 0.3], correlation=0.5, rate=0.03)
print(sg.price(two, sg.Barrier(sg.Basket(100, "call"), 1.0, "out", lower=[85, 70])).price)

seasoned = sg.Asian(sg.Basket(98, "put"), [0.25, 0.5, 0.75], fixed=[96.5, 99.1], maturity=0.8)
result = sg.price(two, seasoned, greeks=["delta", "vega"])
print(result.price, result.greeks["vega"])

call_on_call = sg.Compound(call, maturity=1.0, outer_maturity=0.5, outer_strike=10, outer_kind="call")
put_on_basket_call = sg.Compound(sg.Basket(100, "call"), 1.0, outer_maturity=0.5, outer_strike=8, outer_kind="put")
print(sg.price(model, call_on_call).price, sg.price(two, put_on_basket_call, greeks=["correlation"]).greeks)

"""Price a call on a 30-asset index to a relative error of 1e-5. The market is generated, not real data."""

import numpy as np

import sgwave as sg

rng = np.random.default_rng(30)
market, sectors = rng.uniform(0.45, 0.75, 30), np.eye(5)[rng.integers(5, size=30)] * rng.uniform(0.2, 0.45, (30, 1))
correlation = np.outer(market, market) + sectors @ sectors.T
np.fill_diagonal(correlation, 1.0)
model = sg.BlackScholes(rng.uniform(40, 400, 30), rng.uniform(0.16, 0.4, 30), correlation, rate=0.04, dividends=0.015)
index = model.spots.sum()
option = sg.European(sg.Basket(strike=index, kind="call", weights=1.0), maturity=1.0)

print(f"A one-year call at the money, on a generated market of 30 assets (index level {index:.2f}).")
print("The first solve compiles the kernels, unless they are cached on disk.", flush=True)
first = sg.price(model, option, rtol=1e-5)
result = sg.price(model, option, rtol=1e-5)
print(f"price           {result.price:.4f}")
print(f"error estimate  {result.error_estimate:.1e} (relative {result.error_estimate / result.price:.1e})")
print(f"converged       {result.converged}")
print(f"unknowns        {result.dofs:,} on the {result.backend} back end")
print(f"seconds         {result.seconds:.3f} (first solve {first.seconds:.1f})")

"""Write the invented option chains and par yields that docs/desk.md reads, beside this file."""

import datetime
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import sgwave as sg

HERE = Path(__file__).parent
EXPIRIES = ["2027-06-18", "2027-09-17", "2028-03-17", "2029-03-16"]
RATE = 0.031
YIELD = 0.015
SPREAD = 0.002  # of the volatility, to each side

market = tomllib.loads((HERE / "smiles.toml").read_text())
rows = []
for name in ("ACME", "GLOBEX"):
    spot = market["spots"][name]
    terms = market["smiles"][name]
    smile = sg.SSVI(sg.Curve(**terms["vol"]), terms["rho"], terms["eta"], terms["gamma"])
    for expiry in EXPIRIES:
        years = (datetime.date.fromisoformat(expiry) - market["today"]).days / 365
        forward = spot * np.exp((RATE - YIELD) * years)
        for strike in np.round(spot * np.exp(np.linspace(-0.5, 0.3, 9) * np.sqrt(years))):
            row = {"Underlying": name, "Underlying Price": spot, "Expiry": expiry, "Strike": strike}
            for kind, side in (("Call", 1), ("Put", -1)):
                for quote, shift in (("Bid", -SPREAD), ("Ask", SPREAD)):
                    deviation = (smile.implied_vol(strike / forward, years) + shift) * np.sqrt(years)
                    upper = np.log(forward / strike) / deviation + deviation / 2
                    value = side * (forward * norm.cdf(side * upper) - strike * norm.cdf(side * (upper - deviation)))
                    row[f"{kind} {quote}"] = round(float(value * np.exp(-RATE * years)), 2)
            rows.append(row)
pd.DataFrame(rows).to_csv(HERE / "chains.csv", index=False)

par = {"Date": ["2027-03-12", "2027-03-15"], "3 Mo": [3.11, 3.1], "1 Yr": [3.14, 3.12], "3 Yr": [3.16, 3.13]}
pd.DataFrame(par).to_csv(HERE / "par-yields.csv", index=False)

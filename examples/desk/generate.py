"""Write the markets and the book in this folder, or larger ones: python generate.py FOLDER [NOTES [ASSETS]].

All names and figures are invented, from a fixed seed.
"""

import csv
import datetime
import sys
from pathlib import Path

import numpy as np

import sgwave as sg

TODAY = datetime.date(2027, 3, 15)
NAMES = ["ACME", "GLOBEX", "INITECH", "UMBRA", "VANDELAY", "WONKA"]


def write_markets(folder, spots, random):
    """One with curves of volatilities, and one with smiles around them."""
    top = f"# Invented by generate.py.\nversion = 1\ntoday = {TODAY}\ncorrelation = 0.5\ndividends = 0.015\n"
    top += "rate = { times = [0.5, 1, 3], values = [0.03, 0.031, 0.033] }\n"
    prices = "\n[spots]\n" + "".join(f"{name} = {spot}\n" for name, spot in spots.items())
    vols, smiles = "\n[vols]\n", "\n[smiles]\n"
    for name in spots:
        values = (random.uniform(0.2, 0.33) + np.array([0.02, 0.01, 0.0])).round(3).tolist()
        curve = f"{{ times = [0.5, 1, 2], values = {values} }}"
        vols += f"{name} = {curve}\n"
        smiles += f"{name} = {{ vol = {curve}, rho = {random.uniform(-0.7, -0.4):.2f}, eta = 0.7, gamma = 0.4 }}\n"
    (folder / "market.toml").write_text(top + prices + vols)
    (folder / "smiles.toml").write_text(top + 'sticky = "moneyness"\n' + prices + smiles)


def note_row(number, spots, random, most_assets):
    start = sg.schedule(TODAY - datetime.timedelta(int(random.integers(20, 300))), TODAY, "1D")[0]
    is_phoenix = random.random() < 0.7
    row = {
        "id": f"N{number:03}",
        "quantity": -100_000 * int(random.integers(2, 30)),
        "start": start,
        "maturity": sg.schedule(start, start + datetime.timedelta(740), "6M")[random.integers(1, 4)],
        "every": "3M",
        "rate": f"{random.uniform(6, 13):.1f}%",
        "coupon barrier": f"{random.choice([70, 75, 80])}%" if is_phoenix else "",
        "memory": "yes" if is_phoenix else "no",
        "missed coupons": 0,
        "autocall": "100%" if is_phoenix else "",
        "knock in": f"{random.choice([55, 60, 65])}%",
    }
    names = random.choice(list(spots), random.integers(1, most_assets + 1), replace=False)
    for place, name in enumerate(names, 1):
        row |= {f"asset {place}": name, f"initial {place}": round(spots[name] * random.uniform(0.9, 1.3), 2)}
    return row


def write_desk(folder, notes=12, assets=6):
    random = np.random.default_rng(0)
    names = [*NAMES, *(f"STOCK{number}" for number in range(len(NAMES), assets))][:assets]
    spots = {name: round(random.uniform(20, 200), 2) for name in names}
    write_markets(folder, spots, random)
    rows = [note_row(number, spots, random, 3 if assets <= len(NAMES) else 4) for number in range(1, notes + 1)]
    with (folder / "book.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, max(rows, key=len), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    write_desk(Path(sys.argv[1]), *map(int, sys.argv[2:]))

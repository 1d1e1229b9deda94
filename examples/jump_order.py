"""A CGMY call and its derivative in the order Y, over the spot (Hilber, Schwab, Winter 2008, Figure 2).

Give a file name to save the plot.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import sgwave as sg

# A call with spot S and strike 1 is S calls with spot 1 and strike 1 / S, so one solve gives both curves.
spots = np.linspace(0.25, 2.5, 46)
model = sg.CGMY(spot=1, C=1, G=12, M=10, Y=1)
result = sg.price(model, sg.European(sg.Vanilla(1 / spots, "call"), 0.5), atol=1e-7, sensitivities=["Y"])
prices, slopes = spots * result.price, spots * result.sensitivities["Y"]
print(f"At the money: price {np.interp(1, spots, prices):.6f}, derivative in Y {np.interp(1, spots, slopes):.6f}")

if __name__ == "__main__" and len(sys.argv) > 1:
    figure = Figure()
    axes = figure.subplots()
    axes.plot(spots, prices, label="price")
    axes.plot(spots, slopes, label="derivative in Y")
    axes.set_xlabel("spot")
    axes.legend()
    figure.savefig(sys.argv[1])

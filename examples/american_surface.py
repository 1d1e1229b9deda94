"""An American put on a basket of two assets: its price around today's spots, and where to exercise it."""

import numpy as np
from matplotlib.figure import Figure

import sgwave as sg

model = sg.BlackScholes([100, 100], vols=[0.3, 0.4], correlation=0.3, rate=0.06)
put = sg.American(sg.Basket(100, "put"), maturity=1.0)
result = sg.price(model, put, sg.Adaptive(surface_radius=2), rtol=1e-3)
print(f"{result.price:.3f} ± {result.error_estimate:.3f}")

radii, angles = np.meshgrid(np.linspace(0, 2, 80), np.linspace(0, 2 * np.pi, 240))
normals = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
spots = model.spots * np.exp(normals @ np.linalg.cholesky(model.covariance).T)
first, second, points = spots[..., 0], spots[..., 1], spots.reshape(-1, 2)
prices, exercised = result.surface(points).reshape(radii.shape), result.exercise_now(points).reshape(radii.shape)

figure = Figure(figsize=(9, 3.6), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
figure.colorbar(panels[0].contourf(first, second, prices, 12, cmap="Blues"), label="price")
panels[1].contourf(first, second, exercised.astype(float), [-0.5, 0.5, 1.5], colors=["#dbe7f3", "#e8923a"])
panels[1].annotate("exercise", (62, 60))
panels[1].annotate("hold", (125, 130))
for panel, title in zip(panels, ["American put on a basket of two", "Where to exercise it today"], strict=True):
    panel.plot(*model.spots, "k+")
    panel.set(title=title, xlabel="first spot")
panels[0].set_ylabel("second spot")
figure.savefig("american_surface.png", dpi=100)

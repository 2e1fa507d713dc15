"""Draw how a local method is trapped by a ripple, and how `auto_pso` gets past it."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from sk_pso import auto_pso


def bumpy(x):
    u, v = x[0] - 1, x[1] - 2
    return (u**2 + v**2) / 4 + 3 * np.sin(1.5 * u) ** 2 + 3 * np.sin(1.5 * v) ** 2


start, grid = [-3.5, -2.6], np.meshgrid(*[np.linspace(-5, 5, 300)] * 2)
runs = [("L-BFGS-B", {}), (auto_pso, {"maxfev": 400, "rng": 0})]
figure, axes = plt.subplots(1, 2, figsize=(7, 3.6), layout="constrained")
for (method, options), ax in zip(runs, axes):
    tried = []

    def recorded(x, tried=tried):
        tried.append(x.copy())
        return bumpy(x)

    result = minimize(recorded, start, method=method, bounds=[(-5, 5)] * 2, options=options)
    print(title := f"{method} ends at {result.fun:.2f}")
    ax.contourf(*grid, bumpy(grid), levels=20, cmap="Blues")
    ax.plot(*np.transpose(tried), ".", color="0.2", markersize=2.5, label="evaluated")
    ax.plot(*start, "o", color="white", markeredgecolor="black", label="start")
    ax.plot(*result.x, "*", color="orange", markeredgecolor="black", markersize=14, label="answer")
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])
axes[0].legend(loc="upper left")
figure.savefig("local_minimum.png", dpi=80)
print("The picture is in local_minimum.png.")

"""Fit the ringing of a struck beam, which has two damped modes, and draw the fits.

The guess for the second frequency is poor. Every wrong frequency is a local minimum, so SciPy's
`curve_fit` ends with one mode missing, and its residuals show that mode.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize

import sk_pso


def mode(t, height, life, hertz, phase):
    return height * np.exp(-t / life) * np.sin(2 * np.pi * hertz * t + phase)


def ringing(t, *parameters):
    return mode(t, *parameters[:4]) + mode(t, *parameters[4:])


# The logger samples at slightly uneven times, and rounds its readings.
rng = np.random.default_rng(0)
seconds = np.linspace(0, 3, 400) + rng.uniform(0, 0.002, 400)
truth = [2.0, 1.2, 3.7, 0.4, 0.9, 0.7, 23.2, -1.1]
acceleration = np.round(ringing(seconds, *truth) + rng.normal(0, 0.1, 400), 2)

guess = [2, 1, 4, 0, 1, 1, 10, 0]
bounds = [0, 0.1, 1, -np.pi] * 2, [5, 5, 40, np.pi] * 2
problem = ringing, seconds, acceleration, guess
fits = {
    "SciPy": scipy.optimize.curve_fit(*problem, bounds=bounds)[0],
    "sk_pso": sk_pso.curve_fit(*problem, bounds=bounds, rng=0)[0],
}

figure, axes = plt.subplots(
    2, 2, sharex=True, sharey="row", height_ratios=[2, 1], figsize=(10, 4.5), layout="constrained"
)
for (name, found), (above, below) in zip(fits.items(), axes.T):
    fitted = ringing(seconds, *found)
    low, high = sorted(found[2::4])
    summary = f"{name}: {low:.1f} and {high:.1f} Hz, misfit {np.std(acceleration - fitted):.2f}"
    print(summary)
    above.plot(seconds, acceleration, ".", color="grey", markersize=3)
    above.plot(seconds, fitted)
    above.set_title(summary)
    below.plot(seconds, acceleration - fitted, linewidth=0.8)
    below.set_xlabel("seconds")
axes[0, 0].set_ylabel("acceleration")
axes[1, 0].set_ylabel("residual")
figure.savefig("ringing.png", dpi=90)
print("The picture is in ringing.png.")

"""Fit two damped oscillations to a noisy signal. Each wrong frequency is a local minimum."""

import numpy as np
from scipy.optimize import minimize

from sk_pso import auto_pso

times = np.linspace(0, 10, 300)


def signal(parameters):
    amplitude, decay, frequency = np.reshape(parameters, (2, 3, 1)).transpose(1, 0, 2)
    return (amplitude * np.exp(-decay * times) * np.sin(frequency * times)).sum(axis=0)


truth = [2.0, 0.1, 3.7, 1.0, 0.3, 14.2]
measured = signal(truth) + np.random.default_rng(0).normal(0, 0.1, len(times))


def misfit(parameters):
    return np.sqrt(np.mean((signal(parameters) - measured) ** 2))


guess, bounds = [1, 0.1, 6, 1, 0.1, 10], [(0, 5), (0, 1), (0.5, 20)] * 2
local = minimize(misfit, guess, method="L-BFGS-B", bounds=bounds)
found = minimize(misfit, guess, method=auto_pso, bounds=bounds, options={"maxfev": 5000, "rng": 0})

print(f"misfit of the truth: {misfit(truth):.3f}")
print(f"L-BFGS-B: {local.fun:.3f}")
print(f"auto_pso: {found.fun:.3f}, frequencies {np.sort(found.x[[2, 5]]).round(1)}")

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


bounds = np.array([(0, 5), (0, 1), (0.5, 20)] * 2)
guesses = np.random.default_rng(1).uniform(*bounds.T, size=(10, 6))
print(f"misfit of the true parameters: {misfit(truth):.3f}")

for method, options in [("L-BFGS-B", {}), (auto_pso, {"maxfev": 3000, "rng": 0})]:
    fits = [minimize(misfit, x0, method=method, bounds=bounds, options=options) for x0 in guesses]
    matches = sum(fit.fun <= misfit(truth) for fit in fits)
    cost = np.mean([fit.nfev for fit in fits])
    print(f"{method} matches it from {matches} of 10 guesses, in {cost:.0f} evaluations each")

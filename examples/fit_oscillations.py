"""Fit two damped oscillations to a noisy signal. Each wrong frequency is a local minimum."""

import numpy as np
import scipy.optimize

import sk_pso


def signal(t, height_1, decay_1, rate_1, height_2, decay_2, rate_2):
    first = height_1 * np.exp(-decay_1 * t) * np.sin(rate_1 * t)
    return first + height_2 * np.exp(-decay_2 * t) * np.sin(rate_2 * t)


times = np.linspace(0, 10, 300)
truth = [2.0, 0.1, 3.7, 1.0, 0.3, 14.2]
measured = signal(times, *truth) + np.random.default_rng(0).normal(0, 0.1, len(times))
guess, bounds = [1, 0.1, 3, 1, 0.1, 6], ([0, 0, 0.5] * 2, [5, 1, 20] * 2)

for library, options in [(scipy.optimize, {}), (sk_pso, {"rng": 0})]:
    found, covariance = library.curve_fit(signal, times, measured, guess, bounds=bounds, **options)
    misfit = np.std(signal(times, *found) - measured)
    rates = sorted(zip(found[2::3], np.sqrt(covariance.diagonal()[2::3])))
    text = " and ".join(f"{rate:.3f} ± {error:.3f}" for rate, error in rates)
    print(f"{library.__name__}: misfit {misfit:.2f}, rates {text}")

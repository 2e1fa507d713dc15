"""`curve_fit` beside SciPy's on real measurements, with models that are only approximate.

The tables ship with statsmodels and scikit-learn, whose pages on their data sets give the source
and the terms of each.
"""

import functools
import itertools
import warnings

import numpy as np
import statsmodels.api as sm
from everyday_fits import fit
from harness import command_line, print_table, run_jobs
from scipy import optimize
from sklearn import datasets

import sk_pso


def columns(name, *names):
    table = getattr(sm.datasets, name).load_pandas().data
    return [table[column].to_numpy(dtype=float) for column in names]


def co2(first, step):
    series = sm.datasets.co2.load_pandas().data["co2"].dropna()[first::step]
    return (series.index.year + series.index.day_of_year / 365.25).to_numpy(), series.to_numpy()


def economy(name):
    year, quarter, values = columns("macrodata", "year", "quarter", name)
    return year + quarter / 4, values


def sunspots(first, last):
    year, count = columns("sunspots", "YEAR", "SUNACTIVITY")
    return year[is_kept := (year >= first) & (year <= last)], count[is_kept]


def survival(name, column):
    [times] = columns(name, column)
    return np.sort(times), np.linspace(1, 0, len(times), endpoint=False)


def fertility(country):
    table = sm.datasets.fertility.load_pandas().data.set_index("Country Name")
    return np.arange(1960.0, 2012), table.loc[country, "1960":"2011"].to_numpy(dtype=float)


def sea():
    heat = sm.datasets.elnino.load_pandas().data.to_numpy()[10:18, 1:]
    return np.arange(heat.size, dtype=float), heat.ravel()


def stack_loss():
    loss, *predictors = columns("stackloss", "STACKLOSS", "AIRFLOW", "WATERTEMP")
    return np.array(predictors), loss


def power(x, size, exponent):
    return size * x**exponent


def growth(x, size, rate, floor):
    return size * np.exp(rate * x) + floor


def step(x, height, middle, width, floor):
    return height / (1 + np.exp((middle - x) / width)) + floor


def wave(x, height, period, phase, level):
    return height * np.sin(2 * np.pi * x / period + phase) + level


def seasons(x, level, slope, height, period, phase):
    return wave(x - 1996, height, period, phase, level) + slope * (x - 1996)


def peak(x, height, centre, width, floor):
    return height / (1 + ((x - centre) / width) ** 2) + floor


def bell(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2)


def two_decays(x, a, fast, b, slow):
    return a * np.exp(-x / fast) + b * np.exp(-x / slow)


def weibull(x, scale, shape):
    return np.exp(-((x / scale) ** shape))


def saturation(x, top, half):
    return top * x / (half + x)


def two_powers(x, size, first, second):
    return size * (x[0] / 60) ** first * (x[1] / 20) ** second


def settling(x, drop, years, floor):
    return drop * np.exp((1871 - x) / years) + floor


def broken_line(x, level, slope, turn, knee):
    return level + slope * (x - 1960) + turn * np.maximum(x - knee, 0)


@functools.cache
def bank():
    """Return each fit's model, data and a guess read off a plot. Every second one is held out."""
    cells, petals = datasets.load_breast_cancer().data.T, datasets.load_iris().data.T
    return {
        "CO2, growth": (growth, co2(0, 20), [1e-12, 0.016, 260]),
        "CO2, seasons": (seasons, co2(-300, 3), [362, 1.8, 3, 1, 0]),
        "sea temperature": (wave, sea(), [3, 12, 0.5, 23]),
        "sunspot cycles": (
            wave,
            (lambda t, n: (t - 1950, n))(*sunspots(1935, 2005)),
            [60, 10.6, 3, 75],
        ),
        "one sunspot cycle": (bell, sunspots(1954, 1964), [190, 1958, 2]),
        "Nile": (settling, columns("nile", "year", "volume"), [300, 30, 830]),
        "food, power": (power, columns("engel", "income", "foodexp"), [2, 0.8]),
        "food, saturation": (saturation, columns("engel", "income", "foodexp"), [4000, 5000]),
        "prices": (step, economy("cpi"), [220, 1988, 10, 10]),
        "GDP": (growth, economy("realgdp"), [1e-20, 0.028, 0]),
        "interest": (peak, economy("tbilrate"), [9, 1981, 4, 4]),
        "population": (broken_line, economy("pop"), [181, 2.3, 0.7, 1990]),
        "strikes": (weibull, survival("strikes", "duration"), [40, 1]),
        "transplants": (two_decays, survival("heart", "survival"), [0.4, 50, 0.6, 600]),
        "stack loss": (two_powers, stack_loss(), [15, 2, 1]),
        "cancer deaths": (power, columns("cancer", "population", "cancer"), [0.004, 1]),
        "petals": (step, petals[2:], [2.2, 4.3, 0.7, 0.2]),
        "cell areas": (power, cells[[0, 3]], [3, 2]),
        "fertility, Brazil": (step, fertility("Brazil"), [-5, 1978, 9, 7]),
        "fertility, Italy": (step, fertility("Italy"), [-1.2, 1978, 3, 2.5]),
    }


def run(name, has_guess, seed):
    """Return for SciPy and for us the sum of squares and the calls."""
    function, (x, y), guess = bank()[name]
    options = {"p0": guess} if has_guess else {}
    with warnings.catch_warnings(action="ignore"):
        theirs = fit(optimize, function, x, y, maxfev=10**4, **options)
        return [*theirs[1:3], *fit(sk_pso, function, x, y, rng=seed, **options)[1:3]]


def main():
    parser = command_line(__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 105))
    parser.add_argument("--halves", nargs="+", type=int, default=[0, 1], help="1 is held out")
    parser.add_argument("--each", action="store_true", help="also print a row for each fit")
    args, rows = parser.parse_args(), []
    for half in args.halves:
        names = [*bank()][half::2][: 1 if args.quick else None]
        jobs = [*itertools.product(names, (True, False), args.seeds)]
        results = run_jobs(run, jobs, args.results / "real_fits.jsonl", args.jobs)
        table = np.reshape([*results.values()], (len(names), 2, -1, 4))
        good, none = table.transpose(1, 3, 0, 2)
        # A fit is right within 0.1% of the least sum of squares that any run has found.
        is_right = none[[0, 2]] <= 1.001 * np.nanmin(table[..., [0, 2]], axis=(1, 2, 3))[:, None]
        ratios, is_level = good[3] / good[1], good[2] <= good[0] * (1 + 1e-6)
        cells = f"{is_level.mean():.0%}", f"{np.median(ratios):.1f}", f"{ratios.mean():.1f}"
        rights = (f"{share:.0%}" for share in is_right.mean(axis=(1, 2)))
        rows.append(
            [["Developed on", "Held out"][half], *cells, *rights, f"{np.median(none[3]):.0f}"]
        )
        if args.each:
            each = np.mean([good[1], ratios, is_right[1], none[3]], axis=2).round(1)
            print_table(["Fit", "SciPy's calls", "Ratio", "Right", "Calls"], zip(names, *each))
    header = ["Fits", "As low as SciPy", "Median ratio of calls", "Mean ratio"]
    print_table([*header, "No guess: SciPy is right", "We are right", "Our median calls"], rows)


if __name__ == "__main__":
    main()

"""`curve_fit` beside SciPy's on everyday models: from a good guess, a poor one and none."""

import inspect
import itertools
import time
import warnings

import numpy as np
from everyday_models import MODELS
from harness import command_line, print_table, run_jobs
from scipy import optimize

import sk_pso

NOISE = 0.03  # of the model's range


def problem(name, seed, x=None):
    """Return the data, a good guess, and the sum of squares of a descent from the truth."""
    model, rng = MODELS[name], np.random.default_rng(seed)
    x = model.x if x is None else x
    y = model.function(x, *model.truth)
    y = y + rng.normal(0, NOISE * np.ptp(y), len(y))
    errors = rng.uniform(-1, 1, len(model.truth))
    errors *= [0.005 if i in model.places else 0.1 for i in range(len(errors))]
    best = optimize.curve_fit(model.function, x, y, model.truth, maxfev=10**5)[0]
    return x, y, model.truth * (1 + errors), np.sum((model.function(x, *best) - y) ** 2)


def fit(library, function, x, y, repeats=1, **options):
    """Return the parameters, their sum of squares, the calls of the model and the least time."""
    calls, times = itertools.count(), []

    def counted(x, *parameters):
        next(calls)
        return function(x, *parameters)

    counted.__signature__ = inspect.signature(function)  # which tells the number of parameters
    for _ in range(repeats):
        began = time.process_time()
        try:
            found = library.curve_fit(counted, x, y, **options)[0]
        except (RuntimeError, ValueError):
            return None, np.inf, next(calls), np.inf
        times.append(time.process_time() - began)
    return found, np.sum((function(x, *found) - y) ** 2), next(calls) / repeats, min(times)


def run(start, name, seed):
    """Return whether SciPy is right, whether we are, whether we agree, and the ratios of effort."""
    model, bounds = MODELS[name], np.broadcast_arrays(*MODELS[name].bounds)
    with warnings.catch_warnings(action="ignore"):
        x, y, good, least = problem(name, seed)
        poor = np.random.default_rng([seed, 1]).uniform(*bounds)
        options = {"good": {"p0": good, "repeats": 3}, "poor": {"p0": poor, "bounds": bounds}}
        theirs = fit(optimize, model.function, x, y, **options.get(start, {}))
        ours = fit(sk_pso, model.function, x, y, rng=seed, **options.get(start, {}))
    is_right = [bool(result[1] <= 1.001 * least) for result in (theirs, ours)]
    agrees = all(is_right) and np.allclose(ours[0], theirs[0], rtol=1e-3, atol=0)
    return *is_right, agrees, ours[2] / theirs[2], ours[3] / theirs[3], ours[2]


def with_many_points(count):
    rows = []
    for name in "decay", "peak", "wave":
        model = MODELS[name]
        x, y, good, _ = problem(name, 0, np.linspace(model.x[0], model.x[-1], count))
        theirs = fit(optimize, model.function, x, y, p0=good)
        ours = fit(sk_pso, model.function, x, y, p0=good, rng=0)
        rows.append([name, f"{ours[3]:.1f}", f"{ours[3] / theirs[3]:.1f}"])
    print_table([f"{count:,} points", "Seconds", "Times SciPy's"], rows)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 105))
    parser.add_argument("--starts", nargs="+", default=["good", "poor", "none", "many"])
    args = parser.parse_args()
    names, rows = list(MODELS)[: 2 if args.quick else None], []
    for start in (start for start in args.starts if start != "many"):
        jobs = list(itertools.product([start], names, args.seeds))
        results = run_jobs(run, jobs, args.results / "everyday_fits.jsonl", args.jobs)
        theirs, ours, agrees, calls, times, spent = np.transpose(list(results.values()))
        shares = theirs.mean(), ours.mean(), agrees[theirs > 0].mean()
        effort = np.median(spent), np.median(calls[theirs > 0]), np.median(times[theirs > 0])
        missed = dict.fromkeys(job[1] for job, result in results.items() if not result[1])
        rows.append([start, *(f"{s:.0%}" for s in shares), *np.round(effort, 1), ", ".join(missed)])
    header = ["Guess", "SciPy right", "Ours right", "At SciPy's answer", "Calls"]
    print_table([*header, "Times SciPy's calls", "Times SciPy's time", "Missed"], rows)
    if "many" in args.starts:
        with_many_points(10**4 if args.quick else 10**6)


if __name__ == "__main__":
    main()

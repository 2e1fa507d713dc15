"""Named variables on mixed problems, against Optuna's TPE and a hand encoding for SciPy's DE."""

import math

import numpy as np
import optuna
from harness import command_line, print_table, run_jobs
from scipy.optimize import differential_evolution
from scipy.stats import loguniform

import sk_pso

# Young's modulus in GPa, density in kg/m³ and the allowed stress in MPa.
MATERIALS = {"oak": (11, 700, 40), "steel": (210, 7850, 250), "alloy": (70, 2700, 180)}
SHAPES = {"box": (0.3, 1.6), "solid": (1.0, 1.0), "tube": (0.25, 1.3), "beam": (0.35, 2.1)}


def beam(p, twist):
    """The mass of a beam, with penalties for its sag and its stress."""
    (modulus, density, strength), (fill, stiffness) = MATERIALS[p["material"]], SHAPES[p["shape"]]
    load, area = 4e4 * (1 + twist[0] / 2) / p["count"], p["width"] * p["height"] * fill
    inertia = area * p["height"] ** 2 / 12 * stiffness
    sag, stress = load * 64 / (48e9 * modulus * inertia), load * p["height"] / 2e6 / inertia
    excess = max(sag / 0.01 - 1, 0) + max(stress / strength - 1, 0)
    return math.log(4 * area * density * p["count"] + 6 * p["count"]) + 2 * math.log1p(excess)


def reactor(p, twist):
    """Minus the yield of a batch reactor whose product decays, plus its costs."""
    boost, decay = {"a": (1, 1), "b": (5, 9), "c": (2.5, 0.8), "d": (0.4, 0.1)}[p["catalyst"]]
    heat = math.exp((p["kelvin"] - 340 - 20 * twist[0]) / 25)
    k1, k2 = boost * heat * p["dose"] ** 0.5 * p["stirrer"] ** 0.2, 0.02 * decay * heat**1.6
    made = k1 * (math.exp(-k1 * p["hours"]) - math.exp(-k2 * p["hours"])) / (k2 - k1)
    return math.log(1 - made + 3 * p["dose"] + 0.004 * p["hours"] + 2e-5 * p["stirrer"])


def ripples(p, twist):
    """A rippled bowl whose centre and floor depend on two unordered choices."""
    first, second = "pqrst".index(p["first"]), "uvw".index(p["second"])
    x = np.array([p["a"], p["b"], math.log10(p["c"]) + 3, p["n"] / 10])
    x = x - 2 * twist[:4] - 0.5 * np.sin([first, second, first + second, first * second])
    floor = 2 * abs(twist[4 + first]) + abs(twist[9 + second])
    return floor + (x**2 + 1 - np.cos(4 * x)).sum()


PROBLEMS = {
    beam: {
        "width": (0.02, 0.3),
        "height": (0.05, 0.6),
        "count": range(1, 9),
        "material": [*MATERIALS],
        "shape": [*SHAPES],
    },
    reactor: {
        "kelvin": (290, 420),
        "hours": loguniform(0.05, 100),
        "dose": loguniform(1e-5, 1),
        "stirrer": [60, 120, 300, 600, 1500],
        "catalyst": [*"abcd"],
    },
    ripples: {
        "a": (-5, 5),
        "b": (-5, 5),
        "c": loguniform(1e-8, 100),
        "n": range(-50, 51),
        "first": [*"pqrst"],
        "second": [*"uvw"],
    },
}


def suggest(trial, name, given):
    if isinstance(given, list) and isinstance(given[0], str):
        return trial.suggest_categorical(name, given)
    if isinstance(given, list | range):
        return given[trial.suggest_int(name, 0, len(given) - 1)]
    is_range = isinstance(given, tuple)
    return trial.suggest_float(name, *(given if is_range else given.support()), log=not is_range)


def with_tpe(f, bounds, budget, seed):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda t: f({name: suggest(t, name, v) for name, v in bounds.items()}), budget)


def with_de(f, bounds, budget, seed):
    """Choices become integers and decades become logarithms, as a careful user would have it."""

    def encoding(given):
        if isinstance(given, list | range):
            return (0, len(given) - 1), True, lambda index: given[round(index)]
        is_range = isinstance(given, tuple)
        return (given, False, float) if is_range else (np.log(given.support()), False, math.exp)

    box, integer, decoders = zip(*map(encoding, bounds.values()))
    settings = {"integrality": integer, "tol": 0, "seed": seed, "polish": False}
    settings["maxiter"] = budget // (15 * len(box))
    differential_evolution(
        lambda x: f({name: d(v) for name, d, v in zip(bounds, decoders, x)}), box, **settings
    )


def lowest(solver, problem, budget, seed):
    """Return the lowest of the first `budget` values."""
    [(function, bounds)] = [item for item in PROBLEMS.items() if item[0].__name__ == problem]
    twist, values = np.random.default_rng(seed).uniform(-1, 1, 12), []

    def f(point):
        values.append(function(point, twist))
        return values[-1]

    if solver in sk_pso.METHODS:
        sk_pso.METHODS[solver](f, bounds=bounds, maxfev=budget, rng=seed)
    else:
        {"TPE": with_tpe, "DE": with_de}[solver](f, bounds, budget, seed)
    return min(values[:budget])


def main():
    parser = command_line(__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 120])
    args, rows = parser.parse_args(), []
    seeds, names = range(1) if args.quick else range(*args.seeds), [f.__name__ for f in PROBLEMS]
    for budget, peer, solver in [
        (100, "TPE", "surrogate_pso"),
        (100, "TPE", "auto_pso"),
        (3000, "DE", "auto_pso"),
    ]:
        jobs = [(s, name, budget, seed) for s in (solver, peer) for name in names for seed in seeds]
        results = run_jobs(lowest, jobs, args.results / "named.jsonl", args.jobs)
        leads = np.diff(np.reshape([*results.values()], (2, len(names), -1)), axis=0)[0]
        counts = np.transpose(
            [(leads > 1e-6).sum(1), (abs(leads) <= 1e-6).sum(1), (leads < -1e-6).sum(1)]
        )
        rows.append(
            [budget, f"{solver} against {peer}", *(" / ".join(map(str, c)) for c in counts)]
        )
    print_table(["Budget", "Wins / ties / losses", *names], rows)


if __name__ == "__main__":
    main()

"""The library's own cost: time per point, time per trial, and the use of two workers."""

import time
import warnings

import numpy as np
import optuna
from functions import rastrigin
from harness import command_line, print_table
from scipy.optimize import differential_evolution
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV
from solvers import global_best_pso
from threadpoolctl import threadpool_limits

import sk_pso


class Stopwatch:
    """A shifted Rastrigin function that counts its points and its own time."""

    def __init__(self):
        self.points, self.seconds = 0, 0.0

    def __call__(self, x):
        began = time.perf_counter()
        value = rastrigin(x - 1.234)
        self.points += np.size(value)
        self.seconds += time.perf_counter() - began
        return value


def microseconds_per_point(solver, dimension, budget, repeats):
    def once():
        f, began = Stopwatch(), time.perf_counter()
        solver(f, np.tile([-5.12, 5.12], (dimension, 1)), budget)
        return 1e6 * (time.perf_counter() - began - f.seconds) / f.points

    return min(once() for _ in range(repeats))


def ours(name, **options):
    return lambda f, box, budget: sk_pso.METHODS[name](
        f, bounds=box, maxfev=budget, rng=0, **options
    )


def evolution(f, box, budget):
    differential_evolution(f, box, maxiter=budget // (15 * len(box)), tol=0, polish=False, rng=0)


def pyswarms(f, box, budget):
    global_best_pso(box).optimize(lambda points: f(points.T), budget // 40, verbose=False)


def time_per_point(budget, repeats):
    vectorised = ours("ssg_pso", vectorized=True)
    as_pyswarms = {"vectorized": True, "swarm_size": 40}
    cases = [
        ("ssg_pso", ours("ssg_pso"), 30, budget),
        ("auto_pso", ours("auto_pso"), 30, budget),
        ("auto_pso", ours("auto_pso"), 30, 5 * budget // 2),  # enough for its trend search
        ("differential_evolution", evolution, 30, budget),
        ("ssg_pso, vectorised", vectorised, 30, budget),
        ("ssg_pso, vectorised, 40 particles", ours("ssg_pso", **as_pyswarms), 30, budget),
        ("pyswarms, vectorised", pyswarms, 30, budget),
        ("ssg_pso, vectorised", vectorised, 30, 10 * budget),
        ("ssg_pso, vectorised", vectorised, 300, budget),
    ]
    print_table(
        ["Solver", "Variables", "Evaluations", "µs per point"],
        [
            [name, size, f"{n:,}", f"{microseconds_per_point(solver, size, n, repeats):.1f}"]
            for name, solver, size, n in cases
        ],
    )


def mixed_objective(trial):
    reals = [trial.suggest_float(f"x{i}", -5, 5) for i in range(5)]
    count = trial.suggest_int("count", 1, 64, log=True)
    kind = trial.suggest_categorical("kind", ["a", "b", "c"])
    return rastrigin(np.array(reals) - 1.234) + abs(count - 9) + (kind != "b")


def time_per_trial(marks):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = {
        "TPE": optuna.samplers.TPESampler(seed=0),
        "surrogate_pso": sk_pso.PSOSampler(seed=0),
        "ssg_pso_bfgs": sk_pso.PSOSampler(method="ssg_pso_bfgs", seed=0),
    }
    rows = []
    for name, sampler in samplers.items():
        study = optuna.create_study(sampler=sampler)
        rows.append([name])
        for mark in marks:
            study.optimize(mixed_objective, n_trials=mark - 20 - len(study.get_trials(False)))
            began = time.perf_counter()
            study.optimize(mixed_objective, n_trials=40)
            rows[-1].append(f"{1e3 * (time.perf_counter() - began) / 40:.1f}")
    print_table(["Sampler", *(f"ms at trial {mark:,}" for mark in marks)], rows)


def busy_for_20_ms(x):
    deadline = time.process_time() + 0.02
    while time.process_time() < deadline:
        pass
    return rastrigin(x)


def gain_from_two_workers(budget):
    def seconds(method, maxfev=budget, **options):
        began = time.perf_counter()
        method(busy_for_20_ms, bounds=[(-5, 5)] * 10, maxfev=maxfev, rng=0, **options)
        return time.perf_counter() - began

    seconds(sk_pso.pso, 10, workers=2)  # start the processes
    rows = []
    for method in sk_pso.ssg_pso, sk_pso.ssg_pso_bfgs, sk_pso.auto_pso:
        alone = seconds(method)
        shared = seconds(method, workers=2), seconds(method, workers=2, batch_size="auto")
        rows.append([method, *(f"{alone / taken:.2f}" for taken in shared)])
    print_table(["Method", "Speed with two workers", 'With batch_size="auto"'], rows)


def time_to_start(repeats):
    """Time calls that do next to nothing on two workers, with small data and with 200 MB."""

    def call(name, X):
        y, grid = np.zeros(len(X)), {"constant": [1, 2]}
        settings = {"n_jobs": 2, "cv": [([0, 1], [2, 3])] * 2, "refit": False}
        began = time.perf_counter()
        if name == "auto_pso":
            box = [(-5, 5)] * 2
            sk_pso.auto_pso(lambda x, X: x @ x, bounds=box, args=(X,), maxfev=4, workers=2)
        else:
            search = sk_pso.PSOSearchCV if name == "PSOSearchCV" else GridSearchCV
            search(DummyRegressor(), grid, **settings).fit(X, y)
        return 1000 * (time.perf_counter() - began)

    rows = []
    for name in "GridSearchCV", "PSOSearchCV", "auto_pso":
        rows.append([name])
        for X in np.ones((100, 10)), np.ones((25_000, 1000)):
            rows[-1].append(round(np.median([call(name, X) for _ in range(repeats + 1)][1:])))
    print_table(["Call", "ms with 8 kB", "ms with 200 MB"], rows)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=["points", "trials", "workers", "start"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if args.only in (None, "points"):
            time_per_point(*((4_000, 1) if args.quick else (40_000, 3)))
        if args.only in (None, "trials"):
            time_per_trial([100] if args.quick else [100, 1_000, 3_000])
        if args.only in (None, "workers"):
            gain_from_two_workers(60 if args.quick else 1_000)
        if args.only in (None, "start"):
            time_to_start(1 if args.quick else 9)


if __name__ == "__main__":
    main()

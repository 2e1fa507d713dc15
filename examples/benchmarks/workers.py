"""What more workers buy: on BBOB with equal and uneven times, on Dask, and in `PSOSearchCV`."""

import contextlib
import itertools
import math
import tempfile
import time
import warnings

import cocoex
import estimators
import numpy as np
from bbob import TARGETS
from clock import SimulatedWorkers, simulated_waiting
from harness import command_line, print_table, run_jobs
from scipy import optimize
from scipy.stats import sem
from sklearn.model_selection import KFold, RandomizedSearchCV
from solvers import Spent

import sk_pso

ROUNDS, DIMENSION, WORKERS = 200, 10, (1, 4, 16, 64, 256)
BOX = [(-5, 5)] * DIMENSION
THREADS, SECONDS, TIMED_ROUNDS = 16, 0.5, 20
FITS_AT_ONCE, FOLDS, SEARCH_ROUNDS = 64, 3, 4


class Rounds:
    """A function of many points, for which a batch of n takes ceil(n / workers) rounds."""

    def __init__(self, problem, workers):
        self.problem, self.workers = problem, workers
        self.rounds, self.points, self.error = 0, 0, math.inf

    def __call__(self, points):
        room = (ROUNDS - self.rounds) * self.workers
        values = [self.problem(np.array(x)) for x in points[:room]]
        self.rounds += math.ceil(len(values) / self.workers)
        self.points += len(values)
        self.error = min(self.error, min(values) - self.problem.best_value())
        if self.rounds == ROUNDS or self.error < TARGETS[-1]:
            raise Spent
        return np.array(values)


def ours(name):
    def solver(f, x0, seed):
        settings = {"maxfev": ROUNDS * f.workers, "batch_size": f.workers, "rng": seed}
        sk_pso.METHODS[name](lambda x: f(x.T), x0, bounds=BOX, vectorized=True, **settings)

    return solver


def population(workers, least):
    return workers * math.ceil(least / workers)


def cma_es(f, x0, seed):
    import cma

    options = {"bounds": [-5, 5], "popsize": population(f.workers, 10), "seed": seed}
    strategy = cma.CMAEvolutionStrategy(x0, 2, {**options, "verbose": -9, "verb_log": 0})
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, f(points).tolist())


def differential_evolution(f, x0, seed):
    init = np.random.default_rng(seed).uniform(-5, 5, (population(f.workers, 30), DIMENSION))
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0}
    optimize.differential_evolution(lambda x: f(x.T), BOX, x0=x0, init=init, seed=seed, **settings)


SOLVERS = {
    "auto_pso": ours("auto_pso"),
    "ssg_pso_bfgs": ours("ssg_pso_bfgs"),
    "CMA-ES": cma_es,
    "differential_evolution": differential_evolution,
}


def run(solver, workers, function, instance):
    """Return the share of the targets reached, and of the workers that were busy."""
    f = Rounds(cocoex.BareProblem("bbob", function, DIMENSION, instance), workers)
    rng = np.random.default_rng([function, instance])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Spent):
        while True:
            SOLVERS[solver](f, rng.uniform(-5, 5, DIMENSION), int(rng.integers(1, 2**30)))
    return float(np.mean(f.error <= TARGETS)), f.points / (f.rounds * workers)


def in_rounds(args):
    axes = args.solvers, WORKERS[: 3 if args.quick else None], range(1, 25), args.instances
    results = run_jobs(
        run, list(itertools.product(*axes)), args.results / "workers.jsonl", args.jobs
    )
    table = np.reshape(list(results.values()), [*map(len, axes), 2]).mean(axis=(2, 3))
    cells = [[f"{share:.3f} ({busy:.0%})" for share, busy in row] for row in table]
    print_table(["Workers", *axes[1]], [[name, *row] for name, row in zip(args.solvers, cells)])
    if args.picture:
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
        for name, row in zip(args.solvers, table):
            ax.plot(axes[1], row[:, 0], "o-", label=name)
        ax.set(xscale="log", xlabel="Workers", ylabel=f"Share of targets after {ROUNDS} rounds")
        ax.set_xticks(axes[1], axes[1])
        ax.minorticks_off()
        ax.legend(frameon=False)
        figure.savefig(args.picture, dpi=110)


def run_uneven(solver, updating, workers, function, instance):
    """Return the share of the targets reached by time `ROUNDS`, and of the workers' time used."""
    problem = cocoex.BareProblem("bbob", function, DIMENSION, instance)
    pool, errors = SimulatedWorkers(workers, seed=[function, instance]), [math.inf]
    rng = np.random.default_rng([function, instance])

    def f(x):
        if pool.now > ROUNDS or errors[-1] < TARGETS[-1]:
            raise Spent
        value = problem(x)
        errors.append(min(errors[-1], value - problem.best_value()))
        return value

    # A user would pass the budget that the time allows, which is smaller in rounds.
    draws = rng.lognormal(-0.5, 1, (9999, workers if updating == "deferred" else 1))
    maxfev = int(ROUNDS * workers / draws.max(axis=1).mean())
    settings = {"workers": pool, "updating": updating, "batch_size": workers, "maxfev": maxfev}
    with simulated_waiting(), contextlib.suppress(Spent):
        sk_pso.METHODS[solver](f, rng.uniform(-5, 5, DIMENSION), bounds=BOX, rng=rng, **settings)
    return float(np.mean(errors[-1] <= TARGETS)), pool.busy_share(min(pool.now, ROUNDS))


def with_uneven_times(args):
    names = [name for name in args.solvers if name in sk_pso.METHODS]
    axes = names, ["deferred", "immediate"], [16, 64], range(1, 25), args.instances
    jobs, store = list(itertools.product(*axes)), args.results / "uneven.jsonl"
    results = run_jobs(run_uneven, jobs, store, args.jobs)
    table = np.reshape(list(results.values()), [*map(len, axes), 2]).mean(axis=(3, 4))
    rows = zip(itertools.product(*axes[:2]), table.reshape(-1, 2, 2))
    print_table(
        ["Solver", "Updating", *axes[2]],
        [[*key, *(f"{share:.3f} ({busy:.0%})" for share, busy in row)] for key, row in rows],
    )


def sleeping(x, spread, log):
    """Rosenbrock's function, in a time that has a mean of `SECONDS` and is log-normal."""
    began = time.time()
    time.sleep(SECONDS * np.random.default_rng().lognormal(-(spread**2) / 2, spread))
    with open(log, "a") as file:
        file.write(f"{began} {time.time()}\n")
    return optimize.rosen(x)


def in_real_time(args):
    from distributed import Client, LocalCluster

    rounds, rows = 3 if args.quick else TIMED_ROUNDS, []
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with (
        LocalCluster(threads_per_worker=THREADS, **local) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        # The worker imports its modules before the timing starts.
        client.submit(sk_pso.pso, sleeping, [0, 0], (0, f"{folder}/first"), maxfev=1).result()
        for updating, count in ("deferred", rounds), ("immediate", 4 * rounds):
            settings = {"maxfev": count * THREADS, "workers": client, "updating": updating}
            began = time.time()
            sk_pso.auto_pso(sleeping, args=(1, f"{folder}/{updating}"), bounds=BOX, **settings)
            spans = np.loadtxt(f"{folder}/{updating}")
            ends = spans[:, 0].max(), time.time()  # the last start, and the end of the run
            busy = [
                np.ptp(np.minimum(spans, t), axis=1).sum() / THREADS / (t - began) for t in ends
            ]
            rows.append([updating, len(spans), *(f"{share:.0%}" for share in busy)])
    print_table(["Updating", "Evaluations", "Busy until the last start", "Until the end"], rows)


def search(kind, task, seed):
    """Return the best score within `SEARCH_ROUNDS`, by which time all fits are done."""
    model, spaces, X, y, scoring = estimators.TASKS[task]()
    settings = {"scoring": scoring, "cv": KFold(FOLDS, shuffle=True, random_state=seed)}
    settings |= {"random_state": seed, "refit": False}
    with warnings.catch_warnings(action="ignore"):
        if kind == "random":
            count = SEARCH_ROUNDS * FITS_AT_ONCE // FOLDS
            return RandomizedSearchCV(model, spaces, n_iter=count, **settings).fit(X, y).best_score_
        width = FITS_AT_ONCE // FOLDS
        settings |= {"n_iter": SEARCH_ROUNDS * width, "options": {"batch_size": width}}
        results = sk_pso.PSOSearchCV(model, spaces, **settings).fit(X, y).cv_results_
    rounds = np.cumsum(np.ceil(np.bincount(results["iter"]) / width))[results["iter"]]
    return np.nanmax(results["mean_test_score"][rounds <= SEARCH_ROUNDS])


def in_searches(args):
    axes = ["ours", "random"], args.tasks, range(2 if args.quick else args.seeds)
    store = args.results / "wide_searches.jsonl"
    results = run_jobs(search, list(itertools.product(*axes)), store, args.jobs)
    first, second = np.reshape(list(results.values()), [len(axis) for axis in axes])
    leads = [f"{lead.mean():+.4f} ± {sem(lead):.4f}" for lead in first - second]
    print_table(["Task", "Lead over RandomizedSearchCV"], zip(args.tasks, leads))


def main():
    parts = {
        "rounds": in_rounds,
        "uneven": with_uneven_times,
        "time": in_real_time,
        "searches": in_searches,
    }
    parser = command_line(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--instances", nargs="+", type=int, default=range(11, 16))
    parser.add_argument("--tasks", nargs="+", default=list(estimators.TASKS), help="of searches")
    parser.add_argument("--seeds", type=int, default=10, help="likewise")
    parser.add_argument("--picture", help="a file for the plot of the rounds")
    args = parser.parse_args()
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()

"""The true value at the returned point, on BBOB functions with noise, and the bias of ``fun``."""

import itertools
import warnings

import cocoex
import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.stats import sem

import sk_pso

DIMENSION, TARGETS = 5, np.logspace(2, -2, 21)
FUNCTIONS = 1, 2, 6, 7, 8, 10, 13, 14, 15, 17, 20, 21
BOX = [(-5, 5)] * DIMENSION


def ours(name, **options):
    def solver(f, x0, budget, seed):
        result = sk_pso.METHODS[name](f, x0, bounds=BOX, maxfev=budget, rng=seed, **options)
        return result.x, result.fun

    return solver


def cma_es(f, x0, budget, seed):
    """One run with a large population, which returns its mean."""
    import cma

    size = max(budget // 90, 8)
    options = {"bounds": [-5, 5], "popsize": size, "seed": seed, "verbose": -9, "verb_log": 0}
    strategy = cma.CMAEvolutionStrategy(x0, 2, options)
    for _ in range(budget // size):
        points = strategy.ask()
        strategy.tell(points, [f(x) for x in points])
    return strategy.result.xfavorite, np.nan


SOLVERS = {
    "auto_pso, noisy": (ours("auto_pso", noisy=True), 1_000, 10_000),
    "ssg_pso_bfgs, noisy": (ours("ssg_pso_bfgs", noisy=True), 1_000, 10_000),
    "auto_pso": (ours("auto_pso"), 1_000, 10_000),
    "CMA-ES": (cma_es, 100, 1_000, 10_000),
    "surrogate_pso, noisy": (ours("surrogate_pso", noisy=True), 100),
    "surrogate_pso": (ours("surrogate_pso"), 100),
}


def run(solver, budget, function, instance):
    """Return the share of targets met, and by how many deviations ``fun`` is too low."""
    problem = cocoex.BareProblem("bbob", function, DIMENSION, instance)
    rng = np.random.default_rng([budget, function, instance])

    def error(x):
        return problem(np.array(x)) - problem.best_value()

    def noisy(x):
        return (true := error(x)) + (1 + 0.1 * true) * rng.normal()

    with warnings.catch_warnings(action="ignore"):
        x, fun = SOLVERS[solver][0](noisy, rng.uniform(-5, 5, DIMENSION), budget, instance)
    return float(np.mean(error(x) <= TARGETS)), (error(x) - fun) / (1 + 0.1 * error(x))


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--instances", nargs="+", type=int, default=range(11, 21))
    args = parser.parse_args()
    rows, instances = [], args.instances[: 1 if args.quick else None]
    for name in args.solvers:
        for budget in SOLVERS[name][1 : 2 if args.quick else None]:
            jobs = list(itertools.product([name], [budget], FUNCTIONS, instances))
            results = run_jobs(run, jobs, args.results / "noise.jsonl", args.jobs)
            shares, biases = np.transpose(list(results.values()))
            bias = "" if np.isnan(biases).all() else f"{biases.mean():+.2f} ± {sem(biases):.2f}"
            rows.append([name, f"{budget:,}", f"{shares.mean():.3f} ± {sem(shares):.3f}", bias])
    print_table(["Solver", "Evaluations", "Share of targets", "True minus reported"], rows)


if __name__ == "__main__":
    main()

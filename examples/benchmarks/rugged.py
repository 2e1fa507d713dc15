"""Rugged problems: CEC 2017, the real problems of CEC 2011, and ESA's space flights."""

import itertools

import ablation
import minionpy
import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.stats import sem

import sk_pso

SUITES = {
    # The suite's authors withdrew its second function.
    "CEC 2017, 10-D": [f"2017/{number}/10" for number in range(1, 31) if number != 2],
    "CEC 2017, 30-D": [f"2017/{number}/30" for number in range(1, 31) if number != 2],
    "CEC 2011": [f"2011/{number}" for number in (1, 2, 5, 6, 7, 10)],
    # Space flights, power networks and hydroelectric schedules, with penalties for constraints. The
    # portfolio's rules were chosen on the first half, but for one that was chosen on both.
    "Engineering, chosen on": [
        *("Cassini1", "Messenger", "Sagas"),
        *(f"2011/{number}" for number in (9, 13, 15, 17, 19, 21)),
    ],
    "Engineering, confirming": [
        *("Rosetta", "Gtoc1"),
        *(f"2011/{number}" for number in (8, 11, 14, 16, 18, 22)),
    ],
}
BUDGETS = 20_000, 100_000


class Problem:
    """A function of many points that keeps the best value among the first `budget`."""

    def __init__(self, name, budget):
        year, *numbers = name.split("/")
        if year == "2011":
            self._function = minionpy.CEC2011Functions(*map(int, numbers))
            self.bounds, self.offset = self._function.get_bounds(), 0
        elif year == "2017":
            number, dimension = map(int, numbers)
            self._function = minionpy.CEC2017Functions(number, dimension)
            self.bounds, self.offset = [(-100.0, 100.0)] * dimension, 100 * number
        else:
            from fcmaes import astro

            flight = getattr(astro, name)()
            self._function = lambda points: [flight.fun(np.array(x)) for x in points]
            self.bounds, self.offset = list(zip(flight.bounds.lb, flight.bounds.ub)), 0
        self.budget, self.count, self.best = budget, 0, np.inf

    def __call__(self, points):
        values = self._function(points)
        counted = values[: max(self.budget - self.count, 0)]
        self.best = min([self.best, *(value for value in counted if value == value)])
        self.count += len(values)
        return values


def ours(method):
    def solver(f, seed):
        options = {"bounds": f.bounds, "maxfev": f.budget, "vectorized": True, "rng": seed}
        method(lambda x: f(x.T.tolist()), f_target=f.offset + 1e-9 if f.offset else None, **options)

    return solver


def minion(algorithm):
    def solver(f, seed):
        minionpy.Minimizer(f, f.bounds, None, algorithm, f.budget - f.count, seed=seed).optimize()

    return solver


def bite(f, seed):
    from scipybiteopt import biteopt

    # It takes no seed, so its variables are shuffled instead.
    order = np.random.default_rng(seed).permutation(len(f.bounds))
    bounds, back = [f.bounds[i] for i in order], order.argsort()
    biteopt(lambda x: f([x[back].tolist()])[0], bounds, iters=f.budget, attempts=1, tol=None)


SOLVERS = {
    "auto_pso": ours(sk_pso.auto_pso),
    "ARRDE": minion("ARRDE"),
    "L-SHADE": minion("LSHADE"),
    "BiteOpt": bite,
}


def best_value(solver, name, budget, seed):
    """Return the best value, or for CEC 2017 the error. A solver that stops early starts again."""
    f = Problem(name, budget)
    for attempt in itertools.count():
        solver(f, 1 + seed + 1000 * attempt)
        if f.count >= budget or (f.offset and f.best - f.offset < 1e-8):
            return round(f.best - f.offset, 7)


def run(solver, *job):
    return best_value(SOLVERS.get(solver) or ours(ablation.variant(solver)), *job)


def chance_of_ending_lower(own, other):
    """Return the share of pairs of runs in which `own` ends lower, with ties as half.

    Both have a row for each problem and a column for each seed. The first standard error is for
    these very problems with other seeds, and the second for other problems of the kind.
    """
    wins = (1 + np.sign(other[:, None] - own[:, :, None])) / 2
    by_seeds = np.hypot.reduce([sem(wins.mean(axis=a), axis=1) for a in (1, 2)], axis=None)
    by_problems = sem(wins.mean(axis=(1, 2)))
    return f"{wins.mean():.2f} ± {by_seeds / len(own):.2f} (± {by_problems:.2f})"


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--variants", nargs="+", choices=ablation.VARIANTS, default=[])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES)[:3])
    parser.add_argument("--each", action="store_true", help="also print a row for each problem")
    args = parser.parse_args()
    problems = [
        name for suite in args.suites for name in SUITES[suite][: 1 if args.quick else None]
    ]
    for budget in [2_000] if args.quick else args.budgets:
        names, store = [*args.solvers, *args.variants], args.results / "rugged.jsonl"
        jobs = list(itertools.product(names, problems, [budget], args.seeds))
        values = [float(f"{value:.5g}") for value in run_jobs(run, jobs, store, args.jobs).values()]
        values = np.reshape(values, (len(names), len(problems), -1))
        parts = [np.isin(problems, SUITES[suite]) for suite in args.suites]
        rows = [
            [name, *(chance_of_ending_lower(values[0][part], other[part]) for part in parts)]
            for name, other in zip(names[1:], values[1:])
        ]
        print_table([f"{names[0]} ends lower than, at {budget:,}", *args.suites], rows)
        if args.each:
            medians = np.median(values, axis=2).T
            print_table(["Median", *names], [[p, *row] for p, row in zip(problems, medians)])


if __name__ == "__main__":
    main()

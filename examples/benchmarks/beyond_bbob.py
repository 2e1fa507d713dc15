"""Problems of kinds that BBOB lacks: the median error of each solver, over 10 instances."""

import itertools

import functions
import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.stats import ortho_group
from solvers import Metered, by_name, spend

SOLVERS = ["auto_pso", "differential_evolution", "dual_annealing", "L-SHADE"]


def placed(function, dimension, rng, rotated=True):
    """Return `function` of one point, with its optimum at a random place in [-4, 4]."""
    optimum = rng.uniform(-4, 4, dimension)
    rotation = ortho_group.rvs(dimension, random_state=rng) if rotated else np.eye(dimension)
    return lambda x: function((rotation @ (x - optimum))[:, None])[0]


# Each problem gives its noiseless error function, its bounds and its budget.
def noisy(rng):
    return placed(functions.ellipse, 10, rng), [(-5, 5)] * 10, 10_000


def boundary(rng):
    """A rotated bowl whose least value in the box has half of the variables on a bound."""
    optimum, pull = rng.uniform(-4, 4, 10), np.zeros(10)
    optimum[:5] = 5 * rng.choice([-1, 1], 5)
    pull[:5] = -optimum[:5]
    shape = functions.ramp(30, 10) * ortho_group.rvs(10, random_state=rng)
    return (
        lambda x: np.sum((shape @ (x - optimum)) ** 2) + pull @ (x - optimum),
        [(-5, 5)] * 10,
        5_000,
    )


def plateaus(rng):
    return placed(lambda z: functions.ellipse(np.round(2 * z)), 10, rng), [(-5, 5)] * 10, 10_000


def unequal_sides(rng):
    sides = np.logspace(-9, 9, 10)
    function = placed(lambda z: functions.rosenbrock(z + 1), 10, rng)
    return lambda x: function(x / sides), np.outer(sides, [-5, 5]), 10_000


def hundred_variables(rng):
    return placed(functions.ackley, 100, rng), [(-5, 5)] * 100, 30_000


def exponentials(rng):
    times = np.linspace(0, 10, 60)

    def curve(p):
        return p[:3] @ np.exp(-np.outer(p[3:], times))

    data = curve(np.append(rng.uniform(1, 8, 3), rng.uniform(0.7, 1.3, 3) * [0.2, 1, 4]))
    return lambda p: np.sum((curve(p) - data) ** 2), [(0, 10)] * 6, 5_000


def predator_prey(rng):
    """The four rates of the Lotka-Volterra equations, integrated by the midpoint rule."""

    def populations(rates):
        a, b, c, d = map(float, rates)
        prey, predators, path = 1.0, 0.5, []  # logarithms, which keep both positive
        for _ in range(80):
            mid_prey = prey + 0.075 * (a - b * np.e ** min(predators, 9))
            mid_predators = predators + 0.075 * (d * np.e ** min(prey, 9) - c)
            prey += 0.15 * (a - b * np.e ** min(mid_predators, 9))
            predators += 0.15 * (d * np.e ** min(mid_prey, 9) - c)
            path.append((prey, predators))
        return np.array(path)

    data = populations(rng.uniform(0.6, 2, 4))
    return lambda rates: np.mean((populations(rates) - data) ** 2), [(0.1, 3)] * 4, 3_000


PROBLEMS = {
    problem.__name__.replace("_", " "): problem
    for problem in (
        noisy,
        boundary,
        plateaus,
        unequal_sides,
        hundred_variables,
        exponentials,
        predator_prey,
    )
}


def run(solver, name, seed):
    rng = np.random.default_rng(seed)
    error, bounds, budget = PROBLEMS[name](rng)
    deviation = 1.0 if name == "noisy" else 0.0
    objective = Metered(lambda x: error(x) + deviation * rng.standard_normal(), budget)
    return float(error(spend(by_name(solver), objective, bounds, [seed, 1]).best_x))


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    args = parser.parse_args()
    axes = list(PROBLEMS)[: 2 if args.quick else None], args.solvers, range(1 if args.quick else 10)
    jobs = [(solver, name, seed) for name, solver, seed in itertools.product(*axes)]
    errors = run_jobs(run, jobs, args.results / "beyond_bbob.jsonl", args.jobs)
    errors = np.reshape(list(errors.values()), [len(axis) for axis in axes])
    rows = []
    for name, row in zip(axes[0], errors):
        _, bounds, budget = PROBLEMS[name](np.random.default_rng(0))
        cells = [f"{np.median(runs):.1e} ({runs.max():.0e})" for runs in row]
        rows.append([name, len(bounds), f"{budget:,}", *cells])
    print_table(["Problem", "Variables", "Budget", *args.solvers], rows)


if __name__ == "__main__":
    main()

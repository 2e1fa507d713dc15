"""The share of fits with local minima that each solver gets right, at equal evaluations."""

import contextlib
import itertools
import warnings

import numpy as np
from harness import command_line, print_table, run_jobs
from scipy import optimize
from solvers import Spent

import sk_pso

EVALUATIONS = 500  # for each parameter
T = np.linspace(0, 10, 200)


def waves(p):
    height, rate, phase = p.reshape(3, -1, 1)
    return (height * np.sin(rate * T + phase)).sum(axis=0)


def peaks(p):
    height, centre, width = p.reshape(3, -1, 1)
    return (height * np.exp(-(((T - centre) / width) ** 2))).sum(axis=0)


def exponentials(p):
    height, rate = p.reshape(2, -1, 1)
    return (height * np.exp(-rate * T**2 / 10)).sum(axis=0)


def predator_and_prey(p):
    """The Lotka-Volterra equations, by the symplectic Euler method."""
    growth, hunting, death, feeding = p.tolist()
    prey, predators, path = 1.0, 0.5, []
    for _ in T:
        prey *= 2.718281828 ** min(0.05 * (growth - hunting * predators), 3)
        predators *= 2.718281828 ** min(0.05 * (feeding * prey - death), 3)
        path.append(prey)
    return np.array(path)


def ranges(count, *pairs):
    return np.repeat(np.array(pairs, dtype=float), count, axis=0).T


# The model, its bounds, the ranges of the true parameters, and the noise.
PROBLEMS = {
    "3 unknown frequencies": (
        waves,
        ranges(3, (0, 3), (0, 30), (-4, 4)),
        ranges(3, (0.5, 2), (1, 29), (-3, 3)),
        0.2,
    ),
    "4 overlapping peaks": (
        peaks,
        ranges(4, (0, 5), (0, 10), (0.03, 3)),
        ranges(4, (0.3, 3), (1, 9), (0.08, 0.8)),
        0.03,
    ),
    "3 exponentials": (
        exponentials,
        ranges(3, (-10, 10), (0, 100)),
        np.array([[1, -3, 1, 0.1, 1, 10], [3, -1, 3, 0.3, 3, 30]]),
        0.003,
    ),
    "an ODE's 4 rates": (predator_and_prey, ranges(4, (0.1, 10)), ranges(4, (1.5, 6)), 0.1),
}


class Metered:
    """Residuals that raise `Spent` once the fit is right or the budget is used up."""

    def __init__(self, model, data, target, budget):
        self.model, self.data, self.target, self.left = model, data, target, budget
        self.is_solved = False

    def __call__(self, p):
        if not self.left or self.is_solved:
            raise Spent
        self.left -= 1
        residuals = np.fmax(np.fmin(self.model(np.asarray(p)) - self.data, 1e9), -1e9)
        self.is_solved = bool(residuals @ residuals <= self.target)
        return residuals


def curve_fit(library):
    def solver(f, guess, bounds, rng):
        options = {"max_nfev": f.left, **({"rng": rng} if library is sk_pso else {})}
        library.curve_fit(lambda _, *p: f(p), T, np.zeros(len(T)), guess, bounds=bounds, **options)

    return solver


def restarted(f, guess, bounds, rng):
    for start in itertools.chain([guess], iter(lambda: rng.uniform(*bounds).tolist(), None)):
        optimize.least_squares(f, start, bounds=bounds, x_scale="jac")


def evolution(f, guess, bounds, rng):
    generations = int(0.9 * f.left / (15 * len(guess))) - 1
    settings = {"x0": guess, "maxiter": generations, "tol": 0, "polish": False, "seed": rng}
    found = optimize.differential_evolution(lambda p: np.sum(f(p) ** 2), bounds.T, **settings)
    optimize.least_squares(f, found.x, bounds=bounds, x_scale="jac")


SOLVERS = {
    "sk_pso.curve_fit": curve_fit(sk_pso),
    "SciPy's curve_fit": curve_fit(optimize),
    "Restarted least_squares": restarted,
    "differential_evolution, polished": evolution,
}


def run(solver, problem, has_guess, instance):
    """Return the evaluations that it took to fit as well as a descent from the truth, or 0."""
    model, bounds, truths, noise = PROBLEMS[problem]
    rng = np.random.default_rng(instance)
    truth = rng.uniform(*truths)
    data = model(truth) + rng.normal(0, noise, len(T))
    best = optimize.least_squares(lambda p: model(p) - data, truth, bounds=bounds, x_scale="jac")
    f = Metered(model, data, 2.002 * best.cost, budget := EVALUATIONS * len(truth))
    # Without a guess, both versions of curve_fit start in the middle of the bounds.
    guess = rng.uniform(*bounds) if has_guess else bounds.mean(axis=0)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Spent, RuntimeError):
        SOLVERS[solver](f, guess, bounds, rng)
    return (budget - f.left) * f.is_solved


def main():
    parser = command_line(__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--instances", nargs=2, type=int, default=[100, 120], help="a range")
    args = parser.parse_args()
    axes = (
        args.solvers,
        PROBLEMS,
        (True, False),
        range(*args.instances)[: 2 if args.quick else None],
    )
    results = run_jobs(run, list(itertools.product(*axes)), args.results / "fits.jsonl", args.jobs)
    shares = (np.reshape(list(results.values()), [len(axis) for axis in axes]) > 0).mean(axis=3)
    cells = [[f"{poor:.0%} / {none:.0%}" for poor, none in row] for row in shares]
    print_table(
        ["Poor guess / none", *PROBLEMS], [[s, *row] for s, row in zip(args.solvers, cells)]
    )


if __name__ == "__main__":
    main()

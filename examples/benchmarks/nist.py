"""NIST's 27 certified regressions, as plain sums of squares on default options.

The data is the nonlinear regression part of NIST's Statistical Reference Datasets. Put its
``.dat`` files in one folder, and pass that folder.
"""

import contextlib
import functools
import itertools
import re
import warnings
from pathlib import Path

import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.optimize import least_squares, minimize
from solvers import Spent

import sk_pso

SOLVERS = ["auto_pso", "ssg_pso_bfgs", "sk_pso.least_squares", "Nelder-Mead", "least_squares"]
OURS = [*sk_pso.METHODS, "sk_pso.least_squares"]
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}
TIGHT = {"x_scale": "jac", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000}


class Regression:
    """One of NIST's files: a model, two starts, the certified answer and the data."""

    def __init__(self, path):
        text = Path(path).read_text()
        left, right = re.search(r"(?ms)^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text).groups()
        formula = " ".join(f"({right}) - {left}".replace("[", "(").replace("]", ")").split())
        self._formula = compile(formula, path, "eval")
        table = np.array(re.findall(r"(?m)^\s*b\d+\s*=" + r"\s*(\S+)" * 4, text), dtype=float)
        self.starts, self.answer, self.deviations = table.T[:2], table.T[2], table.T[3]
        self.least = float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1])
        lines = text.splitlines()
        self._columns = dict(zip(lines[59].split()[1:], np.loadtxt(lines[60:]).T))
        # Sums that differ by less than the rounding of the residuals cannot be told apart.
        self.rounding = np.sum((1e-14 * self._columns["y"]) ** 2)

    def residuals(self, b):
        parameters = {f"b{i}": value for i, value in enumerate(b, start=1)}
        return eval(self._formula, {"__builtins__": {}, **FUNCTIONS}, self._columns | parameters)

    def wide_bounds(self):
        """Return 0 to a million times the larger start, on the sides where the points lie."""
        points, far = np.vstack([self.starts, self.answer]), 1e6 * np.abs(self.starts).max(axis=0)
        return -far * (points < 0).any(axis=0), far * (points > 0).any(axis=0)


def run(folder, solver, name, start, wide, seed, to_the_end):
    """Return the evaluations that solved it or None, and whether a claim to converge was false.

    Unless it runs `to_the_end`, it is cut off once it is solved, and makes no claim.
    """
    problem = Regression(Path(folder, f"{name}.dat"))
    x0 = problem.starts[start]
    limits = problem.wide_bounds() if wide else (np.full(len(x0), -np.inf), np.inf)
    sums, target = [], problem.least * (1 + 1e-4) + problem.rounding

    def residuals(b):
        values = problem.residuals(b)
        sums.append(values @ values)
        if sums[-1] <= target and not to_the_end:
            raise Spent
        return values

    def total(b):
        residuals(b)
        return sums[-1]

    bounds = np.transpose(np.broadcast_arrays(*limits)) if wide else None
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Spent):
        if solver == "least_squares":
            result = least_squares(residuals, x0, bounds=limits, **TIGHT)
        elif solver == "sk_pso.least_squares":
            result = sk_pso.least_squares(residuals, x0, bounds=limits, rng=seed)
        elif solver == "Nelder-Mead":
            result = minimize(total, x0, method=solver, bounds=bounds)
        else:
            result = sk_pso.METHODS[solver](total, x0, bounds=bounds, rng=seed)
        solved = np.flatnonzero(np.array(sums) <= target)
        claims = "converged" in result.message if solver in sk_pso.METHODS else result.success
        is_false = claims and can_descend(problem, result.x, limits)
        return int(solved[0]) + 1 if len(solved) else None, bool(is_false)
    return len(sums), None


def digits(folder, name):
    """Return the certified digits that `curve_fit` gets, of the parameters and their deviations."""
    problem = Regression(Path(folder, f"{name}.dat"))
    zeros = np.zeros_like(problem.residuals(problem.answer))
    found, covariance = sk_pso.curve_fit(
        lambda _, *b: problem.residuals(b), zeros, zeros, problem.starts[1], rng=0
    )
    # The terms of a sum may come in any order, and some signs are free.
    pairs = (found, problem.answer), (np.sqrt(covariance.diagonal()), problem.deviations)
    errors = [np.sort(abs(ours)) / np.sort(abs(certified)) - 1 for ours, certified in pairs]
    return [float(-np.log10(np.abs(error).max() + 1e-11)) for error in errors]


def can_descend(problem, x, limits):
    """Whether SciPy's `least_squares`, started from `x`, gains more than 0.1%."""
    further = least_squares(problem.residuals, x, bounds=limits, **TIGHT)
    return 2 * further.cost + problem.rounding < 0.999 * np.sum(problem.residuals(x) ** 2)


def main():
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--whole-seeds", type=int, default=1, help="those that run to the end")
    args = parser.parse_args()
    names = sorted(path.stem for path in args.folder.glob("*.dat"))[: 2 if args.quick else None]
    if not names:
        parser.error(f"{args.folder} holds no .dat files")
    seeds = range(1 if args.quick else args.seeds)
    jobs = list(itertools.product(args.solvers, names, (0, 1), (False, True), seeds))
    jobs = [job for job in jobs if job[0] in OURS or job[4] == 0]  # peers have no seed
    jobs = [(*job, job[4] < args.whole_seeds) for job in jobs]
    store = args.results / "nist.jsonl"
    results = run_jobs(functools.partial(run, args.folder), jobs, store, args.jobs)

    def row(solver):
        runs = {job: result for job, result in results.items() if job[0] == solver}
        cells = []
        for wide in (False, True):
            counts = [
                sum(bool(n) for job, (n, _) in runs.items() if job[3:5] == (wide, seed))
                for seed in {job[4] for job in runs}
            ]
            cells.append(f"{np.mean(counts):.1f} ({min(counts)})")
        verdicts = [is_false for _, is_false in runs.values() if is_false is not None]
        median = np.median([n for n, _ in runs.values() if n])
        return [solver, *cells, f"{sum(verdicts)} of {len(verdicts)}", f"{median:,.0f}"]

    header = ["Solver", "Solved, no bounds", "Wide bounds", "False claims", "Median evaluations"]
    print_table(header, map(row, args.solvers))
    if "sk_pso.least_squares" in args.solvers:
        function, store = functools.partial(digits, args.folder), args.results / "digits.jsonl"
        found = run_jobs(function, [(name,) for name in names], store, args.jobs)
        rows = [[name, *np.round(pair, 1)] for (name,), pair in found.items() if min(pair) < 4]
        print_table(["Fewer than 4 digits", "Parameters", "Deviations"], rows)


if __name__ == "__main__":
    main()

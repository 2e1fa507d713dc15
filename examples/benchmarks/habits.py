"""Studies with penalties, rejected settings, warm starts, constraints and many objectives.

Each seed draws its own problem, and both samplers get the same one. With one objective the score
is minus the decimal logarithm of the best loss. With several it is the share of a fixed box that
the feasible trials dominate. A higher score is better.
"""

import functools
import itertools
import time
import warnings

import moocore
import numpy as np
import optuna
from harness import command_line, print_table, run_jobs
from scipy.stats import sem
from studies import Valley

import sk_pso

TRIALS, KNOWN_TRIALS, REFERENCE = 70, 12, 1.2
SAMPLERS = {"PSOSampler": sk_pso.PSOSampler, "TPE": optuna.samplers.TPESampler}


class Problem:
    """`count` objectives of points in the unit cube. One of its best points is `centre`."""

    def __init__(self, rng, count):
        self.count, self.size = count, max(count + 3, 6)
        self._valley = Valley(rng, self.size - count + 1)
        self._power = rng.choice([1, 2, 4])  # gives a concave, a flat or a convex front
        self._ripple = rng.choice([0, 0.01])
        self.centre = np.append(rng.uniform(0.2, 0.8, count - 1), self._valley.centre)

    def __call__(self, x):
        angles, rest = x[: self.count - 1] * np.pi / 2, x[self.count - 1 :]
        ripples = np.sum(np.sin(9 * (rest - self._valley.centre)) ** 2)
        loss = self._valley.at(rest) + self._ripple * ripples
        sphere = np.cumprod(np.append(1, np.cos(angles))) * np.append(np.sin(angles), 1)
        return np.array([loss]) if self.count == 1 else sphere**self._power + 2 * loss

    def validity(self, rng, share):
        """Return two functions that are both below 0 on that `share` of the cube."""
        draws = rng.random((2000, self.size))
        while True:
            normals = rng.normal(size=(2, self.size)) * (rng.random((2, self.size)) < 0.5)
            limit = np.quantile(((draws - self.centre) @ normals.T).max(axis=1), share)
            if limit > 0.02:  # the centre must be valid
                return lambda x, normals=normals, limit=limit: normals @ (x - self.centre) - limit

    def score(self, values):
        if self.count == 1:
            return -np.log10(np.min(values, initial=1) + 1e-6)
        values = np.reshape(values, (-1, self.count)) / REFERENCE
        return moocore.hypervolume(values, ref=np.ones(self.count)) if len(values) else 0.0


def scenario(count, valid=1.0, invalid=None, sign=1, is_warm=False):
    """`invalid` is the value of an invalid setting, or "prune", or "constraint"."""
    return functools.partial(run_study, count, valid, invalid, sign, is_warm)


def run_study(count, valid, invalid, sign, is_warm, sampler, seed):
    # The first number keeps these draws apart from those of a sampler with the same seed.
    rng, found = np.random.default_rng([2**32 - 1, seed, count]), []
    problem = Problem(rng, count)
    violations = problem.validity(rng, valid) if valid < 1 else lambda x: np.array([-1.0])

    def objective(trial):
        x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.size)])
        trial.set_user_attr("violations", violations(x).tolist())
        values = problem(x)
        if violations(x).max() <= 0:
            found.append(values)
        elif invalid == "prune":
            raise optuna.TrialPruned
        elif invalid != "constraint":
            values[:] = invalid
        return (sign * values).tolist()

    settings = {"constraints_func": lambda t: t.user_attrs["violations"]}
    study = optuna.create_study(
        directions=["minimize" if sign > 0 else "maximize"] * count,
        sampler=SAMPLERS[sampler](seed=seed, **(settings if invalid == "constraint" else {})),
    )
    known = problem.centre + rng.normal(0, 0.2 if count == 1 else 0.02, problem.size)
    for _ in range(KNOWN_TRIALS * is_warm):
        point = np.clip(rng.normal(known, 0.02), 0, 1)
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(point.tolist())})
    began = time.process_time()
    study.optimize(objective, TRIALS + KNOWN_TRIALS * is_warm)
    return problem.score(found), 1e3 * (time.process_time() - began) / len(study.trials)


SCENARIOS = {
    "1 objective": scenario(1),
    "1, warm start": scenario(1, is_warm=True),
    "1, half invalid: inf": scenario(1, 0.5, np.inf),
    "1, half invalid: 99999": scenario(1, 0.5, 99999),
    "1, half invalid: 3": scenario(1, 0.5, 3),
    "1, 85% invalid: inf": scenario(1, 0.15, np.inf),
    "1, 85% invalid: -1e9, maximised": scenario(1, 0.15, 1e9, sign=-1),
    "2 objectives": scenario(2),
    "2, warm start": scenario(2, is_warm=True),
    "2, 70% invalid: inf": scenario(2, 0.3, np.inf),
    "2, 70% invalid: 1e9": scenario(2, 0.3, 1e9),
    "2, 70% invalid: pruned": scenario(2, 0.3, "prune"),
    "3, 70% infeasible": scenario(3, 0.3, "constraint"),
    "9 objectives": scenario(9),
}


def run(name, sampler, seed):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return SCENARIOS[name](sampler, seed)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--first-seed", type=int, default=200, help="lower ones served development")
    args = parser.parse_args()
    axes = args.scenarios, SAMPLERS, args.first_seed + np.arange(2 if args.quick else 20)
    jobs = [(name, sampler, int(seed)) for name, sampler, seed in itertools.product(*axes)]
    results = run_jobs(run, jobs, args.results / "habits.jsonl", args.jobs)
    table, rows = np.reshape(list(results.values()), [*map(len, axes), 2]), []
    for name, (scores, times) in zip(args.scenarios, table.transpose(0, 3, 1, 2)):
        lead = scores[0] - scores[1]
        pairs = ["{:.2f} / {:.2f}".format(*pair) for pair in (scores.mean(1), scores.min(1))]
        wins, ratio = f"{np.sum(lead > 0)} of {len(lead)}", times[0].mean() / times[1].mean()
        rows.append([name, *pairs, f"{lead.mean():+.3f} ± {sem(lead):.3f}", wins, f"{ratio:.1f}"])
    header = ["Study", "Mean, ours / TPE", "Worst seed", "Lead", "Seeds won", "Time ratio"]
    print_table(header, rows)


if __name__ == "__main__":
    main()

"""The share of the hypervolume that each sampler misses, with several objectives."""

import functools
import itertools
import time
import warnings
from pathlib import Path

import moocore
import numpy as np
import optuna
from harness import command_line, print_table, run_jobs

import sk_pso

SAMPLERS = {
    "PSOSampler": sk_pso.PSOSampler,
    "TPE": optuna.samplers.TPESampler,
    "NSGA-II": functools.partial(optuna.samplers.NSGAIISampler, population_size=20),
    "GP": optuna.samplers.GPSampler,
}
DRAWS, GENERATIONS = 20_000, 30
PAIRS = [(1, 8), (2, 14), (6, 17), (7, 10), (13, 21), (14, 15), (1, 20), (8, 17)]


class Task:
    """Objectives of many points in the unit cube, from their best values to a reference point.

    That is the median over random draws. Two fronts serve as the measure: that of the draws and
    of any `known` points, and the harsher one to which a long evolution takes them.
    """

    def __init__(self, function, dimension, known=None):
        self.function, self.dimension, rng = function, dimension, np.random.default_rng(0)
        points = rng.random((DRAWS, dimension))
        self.reference = np.median(values := function(points), axis=0)
        if known is not None:
            points, values = np.vstack([points, known]), np.vstack([values, function(known)])
        self.drawn_front = moocore.filter_dominated(values)
        for _ in range(GENERATIONS if known is None or values.shape[1] == 2 else 0):
            is_front = moocore.is_nondominated(values)
            points, values = points[is_front], values[is_front]
            spreads = 10 ** rng.uniform(-3, -0.5, (1000, 1))
            children = np.clip(rng.normal(rng.choice(points, 1000), spreads), 0, 1)
            points, values = np.vstack([points, children]), np.vstack([values, function(children)])
        self.front = moocore.filter_dominated(values)

    def missed(self, values):
        fronts = values, self.drawn_front, self.front
        found, *best = (moocore.hypervolume(front, ref=self.reference) for front in fronts)
        return [max(1 - found / volume, 0.0) for volume in best]

    def objective(self, trial):
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(self.dimension)]
        return tuple(self.function(np.array([x]))[0])


def bbob_pair(index):
    import cocoex

    problems = [cocoex.BareProblem("bbob", f, 5, i) for i, f in enumerate(PAIRS[index], start=1)]

    def errors(points):
        return np.log10([[1 + p(10 * x - 5) - p.best_value() for p in problems] for x in points])

    return Task(errors, 5, np.linspace(*(p.best_parameter() / 10 + 0.5 for p in problems), 500))


def shifted(shape, count, index):
    """DTLZ2's concave front, or DTLZ7's broken one, with the optimum away from the centre."""
    centre = np.random.default_rng(index).uniform(0.15, 0.85, 4)

    def objectives(x):
        place, distance = x[: count - 1], ((x[count - 1 :] - centre) ** 2).sum()
        if shape == "broken":
            level = 2 + 9 * distance
            return np.append(place, level * count - place @ (1 + np.sin(3 * np.pi * place)))
        cosines = np.cumprod(np.append(1, np.cos(place * np.pi / 2)))
        return (1 + 2 * distance) * cosines * np.append(np.sin(place * np.pi / 2), 1)

    places = np.random.default_rng(1).random((DRAWS // 4, count - 1))
    known = np.c_[places, np.tile(centre, (len(places), 1))]
    task = Task(functools.partial(np.apply_along_axis, objectives, 1), count + 3, known)
    # The median would cut off most of these fronts, so the reference lies beyond their ends.
    front = moocore.filter_dominated(task.function(known))
    task.reference = front.max(axis=0) + 0.2 * np.ptp(front, axis=0)
    return task


def lcbench(folder, index):
    """Validation loss against the logarithm of the training time."""
    import yahpo

    scenario = yahpo.Scenario(folder, "lcbench")

    def values(points):
        columns = {}
        for (name, d), shares in zip(scenario.distributions.items(), points.T):
            spread = (
                d.low * (d.high / d.low) ** shares if d.log else d.low + (d.high - d.low) * shares
            )
            columns[name] = np.rint(spread) if d.step else spread
        outputs = scenario.outputs(
            index, [dict(zip(columns, row)) for row in zip(*columns.values())]
        )
        return np.c_[-outputs[:, 1], np.log(np.maximum(outputs[:, 0], 1e-3))]

    return Task(values, len(scenario.distributions))


# Each suite's tasks, how many there are, and the trials at which it is measured.
SUITES = {
    "BBOB pairs": (bbob_pair, 8, (50, 100)),
    "LCBench": (lcbench, 8, (50, 100)),
    **{
        f"{shape}, {count} objectives": (functools.partial(shifted, shape, count), 3, (50, 100))
        for shape, count in itertools.product(["concave", "broken"], [2, 3, 4])
    },
    "concave, 3 objectives, long": (functools.partial(shifted, "concave", 3), 1, (500, 1000)),
    "BBOB pairs, long": (bbob_pair, 2, (500, 1000)),
}


@functools.cache
def task_of(folder, suite, index):
    make = SUITES[suite][0]
    return make(folder, index) if make is lcbench else make(index)


def run(folder, sampler, suite, index, seed):
    """Return for each checkpoint the shares that are missed, and the ms for a trial before it."""
    task, rows = task_of(folder, suite, index), []
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        directions = ["minimize"] * len(task.reference)
        study = optuna.create_study(directions=directions, sampler=SAMPLERS[sampler](seed=seed))
        for count in np.diff([0, *SUITES[suite][2]]).tolist():
            began = time.process_time()
            study.optimize(task.objective, count)
            milliseconds = 1e3 * (time.process_time() - began) / count
            values = np.array([trial.values for trial in study.get_trials(deepcopy=False)])
            rows.append([*task.missed(values), milliseconds])
    return rows


def main():
    parser = command_line(__doc__)
    parser.add_argument("--yahpo", type=Path, help="the folder of yahpo.py, for LCBench")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS)[:3])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101, 102])
    parser.add_argument("--tasks", type=int, help="run only the first ones of each suite")
    args = parser.parse_args()
    suites = [suite for suite in args.suites if args.yahpo or suite != "LCBench"]
    function, store = functools.partial(run, args.yahpo), args.results / "fronts.jsonl"

    def measure(suite, sampler):
        """Return the means by figure and checkpoint."""
        tasks = range(SUITES[suite][1])[: 1 if args.quick else args.tasks]
        jobs = list(itertools.product([sampler], [suite], tasks, args.seeds))
        return np.mean(list(run_jobs(function, jobs, store, args.jobs).values()), axis=0).T

    suites = suites[: 1 if args.quick else None]
    means = {suite: [measure(suite, sampler) for sampler in args.samplers] for suite in suites}
    figures = {"Missed of the drawn front": ".2f", "Of the evolved front": ".2f", "ms": ".0f"}
    for i, (title, form) in enumerate(figures.items()):
        rows = [
            [suite, *(" / ".join(format(value, form) for value in own[i]) for own in row)]
            for suite, row in means.items()
        ]
        print_table([title, *args.samplers], rows)


if __name__ == "__main__":
    main()

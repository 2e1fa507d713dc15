"""The papers' experiments: which methods run on which functions, and with what settings."""

from collections.abc import Callable
from typing import NamedTuple

import functions
import numpy as np

import sk_pso


class Experiment(NamedTuple):
    title: str
    problems: dict
    dimension: int
    budget: Callable[[str], int]  # by the problem's name
    variants: dict[str, tuple[str, dict]]  # each is a method's name and its options
    seeds: int = 10
    stop_at: float = 0.0
    shiftable: bool = True

    def problem_names(self, shifted):
        """Leave out what a shift makes into a copy of another problem."""
        return [name for name, p in self.problems.items() if not (shifted and p.displaced)]


def variants(*names, **options):
    return {name: (name, options) for name in names}


def clpso_variants(**options):
    printed = {**options, "entropy_of": "values", "local_start": 1}
    return {
        **variants("clpso", "clpso_bfgs", "clpso_nm", **options),
        "printed trigger": ("clpso_bfgs", printed),
    }


def clus(dimension, **options):
    common = {"swarm_size": 20, "max_speed": 0.025, **options}
    cases = {
        f"{method}, {label}": (method, {**common, "inertia": inertia})
        for label, inertia in [("L", (0.9, 0.4)), ("R", "random")]
        for method in ("pso", "pso_clus")
    }
    # The paper gives both 100 generations for each variable; here both get the plain swarm's cost.
    title = f"CLUS, {dimension}-D"
    return Experiment(title, functions.CLUS, dimension, lambda _: 2000 * dimension, cases, seeds=5)


def clus_at_equal_generations(dimension):
    generations = 100 * dimension
    return clus(dimension, maxiter=generations)._replace(
        title=f"CLUS, {dimension}-D, at equal generations",
        budget=lambda _: 20 + 120 * generations,
        shiftable=False,
    )


IVL_SIZE = {"swarm_size": 50}
EXPERIMENTS = {
    "ssg": Experiment(
        "SSG-PSO, 30-D",
        functions.SSG,
        30,
        lambda _: 300_000,
        {
            **variants("ssg_pso", "ssg_pso_bfgs", "ssg_pso_dfp", "ssg_pso_nm", "ssg_pso_ps"),
            "printed inertia": ("ssg_pso", {"inertia": (1, 0.5)}),
        },
        stop_at=1e-30,
    ),
    "clpso10": Experiment(
        "CLPSO-LS, 10-D", functions.CLPSO, 10, lambda _: 40_000, clpso_variants(swarm_size=40)
    ),
    "clpso30": Experiment(
        "CLPSO-LS, 30-D", functions.CLPSO, 30, lambda _: 150_000, clpso_variants(swarm_size=80)
    ),
    "niching": Experiment(
        "CLPSO-LS, CEC 2013 niching",
        {f"F{k}": k for k in range(1, 21)},
        0,  # each has its own, and so its own budget
        lambda _: 0,
        clpso_variants(),
        seeds=20,
        shiftable=False,
    ),
    "dmpso": Experiment(
        "DMPSO, 50-D",
        functions.DMPSO,
        50,
        lambda name: 60_000 if name in ("Ackley", "sphere", "Griewank") else 15_000,
        {
            "dmpso": ("dmpso", {"swarm_size": 30}),
            "pso": ("pso", {"swarm_size": 30, "acceleration": 2}),
            "clpso": ("clpso", {"swarm_size": 30, "acceleration": 2, "inertia": 0.628}),
            "printed weight": ("dmpso", {"swarm_size": 30, "weighted": "step"}),
        },
    ),
    "clus10": clus(10),
    "clus20": clus(20),
    "clus30": clus(30),
    "clus_generations": clus_at_equal_generations(10),
    "clus_generations30": clus_at_equal_generations(30),
    "ivl": Experiment(
        "PSO-IVL, 30-D",
        functions.IVL,
        30,
        lambda _: 300_000,
        {**variants("pso", "pso_ivl", **IVL_SIZE), "told the relation": ("pso_ivl", IVL_SIZE)},
        seeds=5,
        stop_at=1e-5,
    ),
    "ivl_share": Experiment(
        "PSO-IVL by the number of symmetric variables",
        {name: functions.IVL[name] for name in ("2 Rastrigin", "16 rotated Rastrigin")},
        30,
        lambda _: 300_000,
        {
            f"{count} variables": ("pso_ivl", {**IVL_SIZE, "symmetric": range(count)})
            for count in (0, 5, 10, 15, 25, 30)
        },
        seeds=5,
        stop_at=1e-5,
        shiftable=False,
    ),
}

NICHING_DIMENSIONS = [1, 1, 1, 2, 2, 2, 2, 3, 3, 2, 2, 2, 2, 3, 3, 5, 5, 10, 10, 20]


def niching_problem(number):
    """Return the error function, the bounds and the budget of a CEC 2013 niching problem."""
    import ioh

    dimension = NICHING_DIMENSIONS[number - 1]
    problem = ioh.problem.CEC2013.create(1100 + number, 1, dimension)
    bounds, highest = np.column_stack([problem.bounds.lb, problem.bounds.ub]), problem.optimum.y
    if number == 5:  # ioh has a wider box and a rounded optimum
        bounds[1], highest = (-1.1, 1.1), 1.031628453489877
    return (lambda x: highest - np.array(problem(x.T.tolist()))), bounds, 500 * dimension


def run(name, problem, variant, shifted, seed, share):
    """Return one run's error, and whether its local search began in the first three quarters."""
    experiment = EXPERIMENTS[name]
    method, options = experiment.variants[variant]
    definition = experiment.problems[problem]
    if name == "niching":
        objective, bounds, budget = niching_problem(definition)
    else:
        objective, scale, shift = definition.build(experiment.dimension, seed, shifted)
        bounds = [(-definition.limit, definition.limit)] * experiment.dimension
        budget = experiment.budget(problem)
        if variant == "told the relation":
            options = {**options, "shift": shift, "scale": scale}
    budget = round(share * budget)
    limits = {"maxfev": budget, "f_target": experiment.stop_at}
    result = sk_pso.METHODS[method](
        objective, bounds=bounds, vectorized=True, rng=seed, **limits, **options
    )
    early = result.history["local"] & (result.history["nfev"] < 0.75 * budget)
    return max(result.fun, 0.0), bool(early.any())

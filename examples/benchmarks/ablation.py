"""What each part of auto_pso contributes, with one part left out at a time."""

import itertools

import bbob
import cocoex
import functions
import numpy as np
from harness import command_line, print_table, run_jobs
from scipy.stats import ortho_group, sem
from solvers import ours

from sk_pso._interfaces.scipy.minimizer import Minimizer
from sk_pso._methods import members
from sk_pso._methods.portfolio import SHARES, Portfolio

VARIANTS = {
    "auto_pso": [],
    "no descents": [members.random_descents],
    "no coordinate search": [members.axis_searches],
    "no trend search": [members.trend_searches],
    "no trend search or CMA-ES": [members.trend_searches, members.cma_restarts],
    "no swarm": [members.shrinking_swarms],
}


class WithoutModels(Portfolio):
    def search(self, run, options):
        return self._search(run, options["swarm_size"], members.Descents())


def variant(name):
    (method := WithoutModels()).shares = {
        m: s for m, s in SHARES.items() if m not in VARIANTS[name]
    }
    return Minimizer(method, "")


def run_bbob(name, *problem):
    return bbob.targets_reached(ours(variant(name)), *problem)


def coupled_pairs(rng):
    """Rastrigin's function of 12 variables, rotated within pairs."""
    optimum, turn = rng.uniform(-4, 4, 12), ortho_group.rvs(2, random_state=rng)

    def error(x):
        return functions.rastrigin(turn @ (x - optimum).reshape(2, 6)).sum()

    return error, {"bounds": [(-5, 5)] * 12, "maxfev": 20_000}


def integer_chain(rng):
    """20 integers, with a random cost for each two neighbours."""
    tables, least = rng.random((19, 5, 5)), np.zeros(5)
    for table in tables:
        least = (least[:, None] + table).min(axis=0)

    def error(x):
        return tables[range(19), x[:-1].astype(int), x[1:].astype(int)].sum() - least.min()

    return error, {"bounds": [(0, 4)] * 20, "integrality": True, "maxfev": 6_000}


def mixed_integer(rng):
    """A rugged BBOB function of 8 integers and 2 reals, scored by the targets missed."""
    problem = cocoex.BareProblem("bbob", int(rng.choice([7, 15, 17, 20, 21])), 10, 1)
    integer = np.arange(10) < 8
    offset = np.where(integer, problem.best_parameter() - np.round(problem.best_parameter()), 0)
    settings = {"bounds": [(-5, 5)] * 10, "integrality": integer, "maxfev": 5_000}
    return lambda x: problem(x + offset) - problem.best_value(), settings


STRUCTURED = {
    f.__name__.replace("_", " "): f for f in (coupled_pairs, integer_chain, mixed_integer)
}


def run_structured(name, problem, seed):
    error, settings = STRUCTURED[problem](np.random.default_rng([seed, 1]))
    least = variant(name)(error, f_target=1e-8, rng=seed, **settings).fun
    return float(np.mean(least > bbob.TARGETS)) if problem == "mixed integer" else least


def main():
    parser = command_line(__doc__)
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS))
    parser.add_argument("--cells", nargs="+", type=int, default=range(len(bbob.CELLS)))
    parser.add_argument("--instances", nargs="+", type=int, default=bbob.DEVELOPMENT)
    parser.add_argument("--seeds", type=int, default=50, help="for the problems with structure")
    args = parser.parse_args()
    names, store = args.variants, args.results / "ablation.jsonl"
    cells, instances = bbob.scope(args.quick, args.instances, args.cells)
    bbob.report(names, cells, bbob.measure(run_bbob, names, cells, instances, store, args.jobs))

    axes = names, STRUCTURED, range(2 if args.quick else args.seeds)
    results = run_jobs(run_structured, list(itertools.product(*axes)), store, args.jobs)
    errors = np.reshape(list(results.values()), [len(axis) for axis in axes])
    print_table(
        ["Solver", *STRUCTURED],
        [
            [name, *(f"{e.mean():.2f} ± {sem(e):.2f}" for e in row)]
            for name, row in zip(names, errors)
        ],
    )


if __name__ == "__main__":
    main()

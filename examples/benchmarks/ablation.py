"""What each part of auto_pso contributes: BBOB with one part left out at a time."""

import bbob
from harness import command_line
from solvers import by_name, ours

from sk_pso._fronts.scipy.method import Method
from sk_pso._methods import players
from sk_pso._methods.auto import Auto

PARTS = {
    "no quasi-Newton search": players.DescentPlayer,
    "no sweeps": players.SweepPlayer,
    "no wide CMA-ES": players.CovariancePlayer,
    "no nearby CMA-ES": players.NearbyPlayer,
    "no swarm": players.SwarmPlayer,
}


def solver_for(name):
    return ours(Method(name, Auto([PARTS[name]]), "")) if name in PARTS else by_name(name)


def run(name, *problem):
    return bbob.targets_reached(solver_for(name), *problem)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--variants", nargs="+", default=["auto_pso", *PARTS])
    args = parser.parse_args()
    cells, instances = (bbob.CELLS[:1], [1]) if args.quick else (bbob.CELLS, range(1, 6))
    store = args.results / "ablation.jsonl"
    shares = bbob.measure(run, args.variants, cells, instances, store, args.jobs)
    bbob.report(args.variants, cells, shares)


if __name__ == "__main__":
    main()

"""Draw the README's picture from the BBOB and the tuning benchmarks. It needs PyTorch."""

from pathlib import Path

import bbob
import matplotlib.pyplot as plt
import numpy as np
import tuning
from harness import command_line

SOLVERS = ["auto_pso", "SLSQP", "L-SHADE", "BIPOP-CMA-ES", "differential_evolution"]
SAMPLERS = ["surrogate_pso", "TPE", "GP", "CMA-ES", "Random"]
COLOURS = ["#d62728", "#1f4e79", "#5b9bd5", "#7f7f7f", "#c9c9c9"]


def grouped_bars(ax, names, groups, heights):
    places = np.arange(len(groups))
    for i, (name, row, colour) in enumerate(zip(names, heights, COLOURS)):
        ax.bar(places + 0.16 * (i - 2), row, 0.16, label=name, color=colour)
    ax.set_xticks(places, groups)
    ax.legend(frameon=False, ncols=2, loc="upper left", fontsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def main():
    args = command_line(__doc__).parse_args()
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")

    cells, instances = bbob.scope(args.quick)
    shares = bbob.measure(
        bbob.run, SOLVERS, cells, instances, args.results / "bbob.jsonl", args.jobs
    )
    grouped_bars(left, SOLVERS, [f"{d}-D\n{n:,}" for d, n in cells], shares.mean(axis=(2, 3)))
    left.set(title="Minimising: BBOB", xlabel="Evaluations for each variable")
    left.set(ylabel="Share of targets reached", ylim=(0, 1.05))

    worth = [tuning.measure(name, args).ravel() for name in SAMPLERS]
    groups = [f"{suite}\n{n}" for suite in ("tables", "reals") for n in tuning.TRIALS]
    grouped_bars(right, SAMPLERS, groups, worth)
    right.set(title="Tuning with Optuna", xlabel="Trials", yscale="log", ylim=(0.7, 900))
    right.set(ylabel="Random trials that one trial is worth")

    folder = args.results if args.quick else Path(__file__).parents[2] / "docs/images"
    figure.savefig(folder / "peers.png", dpi=100)


if __name__ == "__main__":
    main()

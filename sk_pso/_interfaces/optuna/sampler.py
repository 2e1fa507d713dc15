"""`PSOSampler`, which lets Optuna use the methods of this library.

For each trial, the sampler brings its `TrialIndex` up to date with the study, and chooses a point
with `Acquisition` or, for the other methods, with `Replay`. It stores a `Tag` on the trial, so that
parallel workers do not choose the same point.
"""

import math
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from ..._algorithms.surrogate.acquisition import Acquisition
from ..._core.options import SEED, Rule, draw_seed, resolve, whole
from ..._driver.problem.distributions import from_optuna
from ..._driver.tuning import tuning_method
from ..._methods.names import MethodLike
from ..._methods.surrogate import Modelled, Surrogate
from .first_draws import first_draw
from .parameters import Parameters, is_compatible
from .replay import Replay
from .storage import Tag, allows, enqueued_params, numbered, write_constraints, write_tag
from .trial_index import TrialIndex

Distributions = dict[str, BaseDistribution]

_PICKLE_VERSION = 1
# A trial asks for its parameters one by one, so the proposals of this many trials are remembered.
_MOST_PROPOSALS = 256
# A trial that collides with another worker's chooses again, up to _ATTEMPTS times in all. Only the
# first _ASSIGNMENT_ATTEMPTS ask the method's batch for a point, and the later ones ask the model.
_ASSIGNMENT_ATTEMPTS, _ATTEMPTS = 4, 12


class PSOSampler(BaseSampler):
    """An Optuna sampler for studies with one objective or several.

    It keeps no state outside the study, so studies can be resumed, shared between processes
    and taken over from other samplers.

    Parameters
    ----------
    method : str or callable, default "surrogate_pso"
        A name from `METHODS`, or the method itself. The papers' methods, such as "ssg_pso_bfgs"
        and "clpso_ls", are screened by a model unless `options` has ``"screening": False``.
        Those without screening, and "auto_pso", need many trials and take only one objective.
    n_trials : int, optional
        The number of trials that the study will have in all, by which a method divides its effort
        between the swarm and the local search. Without it, the method plans anew each time the
        study has doubled in length. "surrogate_pso" ignores this number, and a screened method
        hardly needs it.
    seed : int, optional
        The same seed gives the same trials, provided that they run one at a time.
    options : dict, optional
        The method's own options, such as ``swarm_size``.
    constraints_func : callable, optional
        As for ``TPESampler``: it gives a finished trial's constraint values, which are met at 0 or
        below. From Optuna 5 on, ``trial.set_constraint`` does the same.

    Examples
    --------
    >>> import optuna
    >>> from sk_pso import PSOSampler
    >>> study = optuna.create_study(sampler=PSOSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -9, 9) - 2) ** 2, n_trials=25)
    >>> round(study.best_params["x"], 1)
    2.0
    """

    def __init__(
        self,
        method: MethodLike = "surrogate_pso",
        *,
        n_trials: int | None = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        instead = "use n_trials, seed, and Study.optimize's own"
        found, chosen = tuning_method(method, options, instead)
        n_trials = None if n_trials is None else whole(1).apply("n_trials", n_trials)
        self._seed = draw_seed(SEED.apply("seed", seed))
        valid = {key: value for key, value in (options or {}).items() if key in chosen}
        self._arguments: dict[str, Any] = {"method": method, "options": valid}
        self._arguments |= {"n_trials": n_trials, "seed": self._seed}
        self._constraints_func = constraints_func
        if constraints_func is not None:
            Rule("a function of a trial", callable).apply("constraints_func", constraints_func)
            self._arguments["constraints_func"] = constraints_func

        # Methods without a model propose a batch at a time, and have no point for a
        # trial that starts while the batch is all handed out. The model of `surrogate_pso` serves
        # those trials.
        self._batch_method = None
        if not isinstance(found, Modelled):
            self._batch_method = Replay(found, chosen, n_trials)
            found, chosen = Surrogate(), resolve({}, Surrogate.options)
        self._acquisition = Acquisition(found.source(cast(Any, chosen), n_trials or math.inf))
        self._index: TrialIndex | None = None
        self._proposals: dict[int, dict[str, Any]] = {}  # by trial number
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _PICKLE_VERSION, **self._arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PSOSampler.__init__(self, **{k: v for k, v in state.items() if k != "version"})

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        """Return every parameter of the finished trials, conditional ones included."""
        with self._lock:
            return dict(self._read(study, trial).parameters.distributions)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        """Propose values for all of `search_space` together."""
        self._check_objectives(study)
        if not search_space:
            return {}
        with self._lock, np.errstate(all="ignore"):
            index = self._index if self._index and self._index.is_of(study, trial) else None
            index = index or self._read(study, trial)
            proposal = self._reserve(study, trial, index, search_space)
            self._proposals[trial.number] = proposal
            if len(self._proposals) > _MOST_PROPOSALS:
                del self._proposals[next(iter(self._proposals))]
        # A trial from `Study.add_trial` may have other choices or another scale than the objective
        # uses, and Optuna raises an error if we answer here for such a distribution. So until the
        # objective has asked for a parameter, `sample_independent` hands over the proposed value.
        return {
            name: proposal[name] if name in proposal else self._draw(trial, name, distribution)
            for name, distribution in search_space.items()
            if name not in proposal or is_compatible(index.asked.get(name), distribution)
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Propose a value for a parameter that is new, or whose range has changed."""
        with self._lock, np.errstate(all="ignore"):
            index = self._read(study, trial)
            index.asked[param_name], rng = param_distribution, self._rng(trial, param_name)
            proposal = self._proposals.get(trial.number, {})
            if known := index.parameters.distributions.get(param_name):
                is_proposed = param_name in proposal and is_compatible(known, param_distribution)
                if is_proposed and allows(param_distribution, proposal[param_name]):
                    return proposal[param_name]
                distributions = {**index.parameters.distributions, param_name: param_distribution}
                parameters = Parameters(distributions)
                # Optuna will still use the proposal for the other parameters.
                planned = {**proposal, **enqueued_params(trial)}
                planned.pop(param_name, None)
                [fixed] = parameters.encode([{**planned, **trial.params}])
                history = index.known_in(parameters)
                if found := self._acquisition.propose(parameters, rng, history, fixed):
                    return parameters.to_values(found[0])[param_name]
            return first_draw(param_name, param_distribution, trial.params, index.trials(), rng)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store the values of `constraints_func` on a complete or pruned trial."""
        if self._constraints_func and state in (TrialState.COMPLETE, TrialState.PRUNED):
            write_constraints(study, trial, self._constraints_func(trial))

    def _read(self, study: Study, trial: FrozenTrial) -> TrialIndex:
        self._check_objectives(study)
        # The index is detached while it is updated, so an interruption cannot leave it half done.
        cached, self._index = self._index, None
        self._index = TrialIndex.of(study, trial, cached)
        return self._index

    def _check_objectives(self, study: Study) -> None:
        if self._batch_method and len(study.directions) > 1:
            method, count = self._arguments["method"], len(study.directions)
            cause = f"method={method!r} handles one objective, and this study has {count}"
            raise ValueError(f"{cause}; use the default method, or a paper's with screening.")

    def _rng(self, trial: FrozenTrial, purpose: str = "") -> np.random.Generator:
        """Return a generator that depends only on the seed, the trial's number and `purpose`."""
        return np.random.default_rng([self._seed, trial.number, zlib.crc32(purpose.encode())])

    def _draw(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        return from_optuna(distribution).value(self._rng(trial, f"draw {name}").random())

    def _reserve(self, study: Study, trial: FrozenTrial, index: TrialIndex, free: Any) -> Any:
        """Choose a point and record it on the trial. Choose again if another worker took it too.

        Each worker writes its choice before it reads those of the others, so if two collide, at
        least one of them notices. `free` holds the names of the parameters that we may choose.
        """
        rng, proposal = self._rng(trial), {}
        for attempt in range(_ATTEMPTS if index.parameters.distributions else 0):
            assignment, point, particle = None, None, -1
            if self._batch_method and attempt < _ASSIGNMENT_ATTEMPTS and not enqueued_params(trial):
                assignment, point = self._batch_method.assign(index, rng, shuffle=attempt > 0)
            space = index.space()
            if point is None:
                # Optuna's PartialFixedSampler removes the parameters that it fixes from `free`.
                # Their values are taken from the latest finished trial.
                withheld = {k: v for k, v in index.latest_params().items() if k not in free}
                [fixed] = index.parameters.encode([{**withheld, **enqueued_params(trial)}])
                found = self._acquisition.propose(space, rng, index.known(), fixed)
                point, particle = found or (None, -1)
            # If every configuration has been tried, a random one is repeated.
            is_repeat = point is None
            point = space.snap(space.sample(rng, 1)[0]) if point is None else point
            proposal = index.parameters.to_values(point)
            [key] = space.keys(point[None])
            competitors = index.competitors(assignment)

            write_tag(study, numbered(trial, index.own), Tag(key, assignment, particle))
            index = self._read(study, trial)
            is_free = is_repeat or key not in index.taken()
            if is_free and index.competitors(assignment) == competitors:
                break
        return proposal


PSOSampler.__module__ = "sk_pso"  # so that pickles hold the public path

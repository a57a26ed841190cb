"""The sampler. All that it knows is in the study, so any process can carry on."""

import threading
import uuid
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from vineda._support import checks
from vineda.optuna._branches import SIDE_PERIOD, ranked, side_trial
from vineda.optuna._search import Search
from vineda.optuna._space import Space, to_param, to_value, widened

STATE_KEY = "vineda:search"


class Sampler(BaseSampler):
    """vineda's default optimiser, for studies with one objective.

    It searches the parameters of the best trial. If some are conditional, every third trial tunes
    another branch. Failed and pruned trials rank last.

    Parameters
    ----------
    seed : int, optional
    noisy : bool, optional
        As in `vineda.minimize`.

    Examples
    --------
    >>> import optuna
    >>> from vineda.optuna import Sampler
    >>> study = optuna.create_study(sampler=Sampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=100)
    >>> round(study.best_params["x"], 1)
    2.0
    """

    def __init__(self, seed: int | None = None, *, noisy: bool | None = None) -> None:
        given = None if seed is None else checks.integer("seed", seed, 0)
        self._entropy: Any = np.random.SeedSequence(given).entropy
        self._noisy = None if noisy is None else checks.flag("noisy", noisy)
        self._lock = threading.Lock()
        # The search as it was last stored or read, and the stamp by which to know that state.
        self._stamp: str | None = None
        self._search: Search | None = None
        # The parameters of the finished trials that it has seen in this study.
        self._study: object = None
        self._space: Space = {}
        self._seen: set[int] = set()
        self._given: dict[int, dict[str, Any]] = {}

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        """Return every parameter of the finished trials."""
        if len(study.directions) > 1:
            raise ValueError("vineda's Sampler takes one objective; use NSGAIISampler for several")
        with self._lock:
            if self._study != (key := (study._storage, study._study_id)):
                self._study, self._space, self._seen = key, {}, set()
            new = [
                t for t in _trials(study) if t.number not in self._seen and t.state.is_finished()
            ]
            self._seen.update(t.number for t in new)
            self._space = widened(self._space, new)
            return dict(self._space)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Space
    ) -> dict[str, Any]:
        """Return a side trial's parameters, or those that the optimiser asks for."""
        if not search_space:
            return {}
        sense = "max" if study.direction == StudyDirection.MAXIMIZE else "min"
        with self._lock:
            trials = _trials(study)
            ranking, params = ranked(trials, sense), None
            if ranking and trial.number % SIDE_PERIOD == SIDE_PERIOD - 1:
                rng = np.random.default_rng(self._seed(trial, ""))
                params = side_trial(search_space, trials, ranking, rng)
            if params is None:
                names = ranking[0].params if ranking else ()
                branch = {name: of for name, of in search_space.items() if name in names}
                params = self._asked(study, trial, branch or search_space, sense)
            # If the point leads into another branch, that gets its best values so far.
            for name in search_space.keys() - params.keys() if params else ():
                if known := next((t.params for t in ranking if name in t.params), None):
                    params[name] = known[name]
            params = {name: params[name] for name in search_space if name in params}
            self._given[trial._trial_id] = params
        return params

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Draw a new parameter at random, or move a known one into this trial's range."""
        of = param_distribution
        if param_name in (given := self._given.get(trial._trial_id, {})):
            return to_param(to_value(given[param_name], of), of)
        random = RandomSampler(int(self._seed(trial, param_name).generate_state(1)[0]))
        return random.sample_independent(study, trial, param_name, of)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Forget the trial's point."""
        self._given.pop(trial._trial_id, None)

    def _asked(self, study: Study, trial: FrozenTrial, space: Space, sense: str) -> dict[str, Any]:
        """Tell the optimiser what has finished, ask it for a point, and store it."""
        search, wanted = self._current(study), (space, sense, self._noisy)
        self._stamp = None  # Until it is stored, the search is not the study's.
        if search is None or (search.space, search.sense, search.noisy) != wanted:
            search = Search.begin(*wanted, self._seed(trial, ""))
        search.catch_up(_trials(study))
        params, stamp = search.ask(trial.number), uuid.uuid4().hex
        study._storage.set_study_system_attr(
            study._study_id, STATE_KEY, f"{stamp} {search.dumps()}"
        )
        self._stamp, self._search = stamp, search
        return params

    def _seed(self, trial: FrozenTrial, name: str) -> np.random.SeedSequence:
        """Trials differ in their numbers, so workers may share a seed."""
        key = trial.number, zlib.crc32(name.encode(errors="replace"))
        return np.random.SeedSequence(self._entropy, spawn_key=key)

    def _current(self, study: Study) -> Search | None:
        stored = study._storage.get_study_system_attrs(study._study_id).get(STATE_KEY, "")
        stamp, _, text = str(stored).partition(" ")
        if stamp != self._stamp:
            self._stamp, self._search = stamp, Search.loads(text) if text else None
        return self._search

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_stamp": None, "_search": None, "_study": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _trials(study: Study) -> list[FrozenTrial]:
    """All of them, by number, though a Hyperband pruner shows a sampler only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)

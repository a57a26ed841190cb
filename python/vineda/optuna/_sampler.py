"""The sampler. All that it knows is in the study's trials, so any process can carry on."""

import threading
import zlib
from functools import partial
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.storages import BaseStorage
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from vineda._support import checks
from vineda.optuna._layout import label
from vineda.optuna._search import Search


class Sampler(BaseSampler):
    """vineda's default optimiser, for studies with one objective or several.

    It learns ranges and conditional parameters from the trials, and heeds `set_constraint`. Failed
    and pruned trials rank last.

    Parameters
    ----------
    seed : int, optional
    noisy : bool, optional
        As in `vineda.minimize`. Several objectives are taken to be exact.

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
        # The search, and the storage and the id of its study.
        self._search: Search | None = None
        self._study: object = None

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return nothing, since a parameter's range shows only when it is suggested."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return nothing. The trial's point is chosen whole, with its first parameter."""
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the parameter of the trial's point, or a random one if the point lacks it."""
        with self._lock:
            search = self._following(study)
            point = search.point(trial)
            search.sampled[trial.number].add(param_name)
            if label(param_name) in point:
                return search.layout.param(param_name, point, param_distribution)
        # Trials differ in their numbers, so workers may share a seed.
        key = trial.number, zlib.crc32(param_name.encode(errors="replace"))
        seed = np.random.SeedSequence(self._entropy, spawn_key=key).generate_state(1)[0]
        return RandomSampler(int(seed)).sample_independent(
            study, trial, param_name, param_distribution
        )

    def _following(self, study: Study) -> Search:
        key = study._storage, study._study_id
        if self._search is None or self._study != key:
            senses = [
                "max" if way == StudyDirection.MAXIMIZE else "min" for way in study.directions
            ]
            search = Search(partial(_trial, *key), self._entropy, senses, self._noisy)
            self._search, self._study = search, key
        return self._search

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_search": None, "_study": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _trial(storage: BaseStorage, study: int, number: int) -> FrozenTrial:
    """From the storage, since a Hyperband pruner shows a sampler only one bracket."""
    return storage.get_trial(storage.get_trial_id_from_study_id_trial_number(study, number))

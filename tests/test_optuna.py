"""The Optuna sampler."""

import math
import pickle

import optuna
import pytest
from optuna.trial import TrialState

from vineda.optuna import Sampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def optimised(objective, trials, direction="minimize", **options):
    study = optuna.create_study(sampler=Sampler(seed=0), direction=direction)
    study.optimize(objective, trials, **options)
    return study


def points(study):
    return [trial.params for trial in study.trials]


def test_both_directions_take_the_same_path():
    low, high = optimised(bowl, 130), optimised(lambda trial: -bowl(trial), 130, "maximize")
    assert points(low) == points(high)
    assert low.best_value < 1e-3


def test_every_kind_of_parameter():
    def objective(trial):
        return (
            math.log10(trial.suggest_float("rate", 1e-8, 1, log=True) / 1e-5) ** 2
            + abs(trial.suggest_float("share", 0.1, 0.9, step=0.1) - 0.7)
            + abs(trial.suggest_int("width", 8, 64, step=8) - 24) / 8
            + abs(math.log(trial.suggest_int("batch", 1, 64, log=True) / 4))
            + (trial.suggest_categorical("solver", ["cg", None, 2]) is not None)
            + trial.suggest_int("fixed", 0, 0)
        )

    best = {"rate": 1e-5, "share": 0.7, "width": 24, "batch": 4, "fixed": 0}
    found = optimised(objective, 400).best_params
    assert found.pop("solver") is None
    assert found == pytest.approx(best, rel=0.1)


def test_conditional_parameters_and_changing_ranges_are_optimised():
    def objective(trial):
        if trial.suggest_categorical("model", ["flat", "curved"]) == "flat":
            return 60 + trial.suggest_float("level", 0, 1)
        top = trial.suggest_float("top", 1, 5)
        return (top - 3) ** 2 + (trial.suggest_float("below", 0, top) - 2) ** 2

    assert optimised(objective, 300).best_value < 1e-4


@pytest.mark.parametrize("best", "abc")
def test_the_best_branch_is_found_though_it_needs_tuning(best):
    def objective(trial):
        model = trial.suggest_categorical("model", ["a", "b", "c"])
        shared = math.log10(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-2) ** 2
        return (model != best) + shared + (trial.suggest_float(f"{model}.size", -5, 5) - 3) ** 2

    assert optimised(objective, 150).best_value < 0.1


def test_failed_and_pruned_trials_are_avoided():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < 0.5:
            raise KeyError
        if trial.params["y"] > -1.5:
            trial.report(-100, 0)
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=Sampler(seed=0))
    for x, y in [(-3, -3), (3, 3)]:
        study.enqueue_trial({"x": x, "y": y})
    study.optimize(objective, 300, catch=KeyError)
    assert study.best_value < 1e-3
    assert {trial.state for trial in study.trials} > {TrialState.COMPLETE, TrialState.FAIL}


def test_threads_share_one_search():
    study = optimised(bowl, 250, n_jobs=4)
    assert study.best_value < 1e-3


def test_a_reopened_study_goes_on_as_an_unbroken_one(tmp_path):
    where = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s", "load_if_exists": True}
    first = optuna.create_study(sampler=Sampler(seed=0), **where)
    second = optuna.create_study(sampler=pickle.loads(pickle.dumps(Sampler(seed=0))), **where)
    for study in (first, second, first):
        study.optimize(bowl, 8)
    assert points(first) == points(optimised(bowl, 24))


def test_it_takes_over_from_others_and_yields_to_fixed_values():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(bowl, 20)
    study.sampler = optuna.samplers.PartialFixedSampler({"y": 0}, Sampler(seed=0))
    study.enqueue_trial({"x": 4})
    study.optimize(bowl, 60)
    assert min(trial.value for trial in study.trials[20:]) == pytest.approx(4, abs=1e-3)


def test_a_small_grid_may_run_out():
    study = optimised(lambda trial: trial.suggest_int("n", 1, 3), 40)
    assert {trial.value for trial in study.trials} == {1, 2, 3}


def test_several_objectives_are_refused():
    study = optuna.create_study(sampler=Sampler(), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="one objective"):
        study.optimize(lambda trial: (bowl(trial), 0), 1)

"""The Optuna sampler."""

import math
import pickle
import shutil

import optuna
import pytest
from optuna.trial import TrialState

from helpers import DATA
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


def test_set_constraint_is_heeded():
    def cost(trial):
        x, y = trial.suggest_float("x", 0, 10), trial.suggest_float("value", 0, 10)
        trial.set_constraint("area", 12 - x * y)
        return 3 * x + 4 * y

    feasible = [t.value for t in optimised(cost, 100).trials if t.constraints["area"] <= 0]
    assert min(feasible) == pytest.approx(24, abs=1e-3)


def test_a_range_that_depends_on_another_parameter():
    def loss(trial):
        start = trial.suggest_float("start", 0, 10)
        return (start - 2) ** 2 + (trial.suggest_float("end", start, 10) - 4) ** 2

    assert optimised(loss, 80).best_value < 1e-4


def test_a_range_that_is_moved_and_hints_that_come_late_or_from_outside():
    def loss(trial, low):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", low, low + 10)
        return (x - y / 10) ** 2 + min(1 + (y - 2) ** 2, 2 + (y - 26) ** 2, 1e4 * (y - 21) ** 2)

    study = optimised(lambda trial: loss(trial, 0), 30)
    study.enqueue_trial({"x": 50.0, "y": 25.0})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(lambda trial: loss(trial, 20), 40)
    assert min(trial.value for trial in study.trials[30:]) < 2.001
    study.enqueue_trial({"x": 2.0, "y": 21.003})
    study.optimize(lambda trial: loss(trial, 20), 70)
    assert study.best_value < 0.01


def test_a_branch_without_parameters_is_not_repeated():
    def loss(trial):
        if trial.suggest_categorical("kind", ["tree", "none"]) == "none":
            return 0.5
        return (trial.suggest_float("depth", 1, 40) - 13) ** 2

    study = optimised(loss, 50)
    assert (sum(len(p) == 1 for p in points(study)) <= 4, study.best_value < 1e-6) == (True, True)


@pytest.mark.parametrize("seeds", [(0, 0, 0), (1, 2, 3)])
def test_workers_share_no_point_and_store_nothing(seeds):
    first = optuna.create_study()
    where = {"storage": first._storage, "study_name": first.study_name}
    workers = [optuna.load_study(sampler=Sampler(seed, noisy=False), **where) for seed in seeds]
    for _ in range(30):
        trials = [worker.ask() for worker in workers]
        for worker, trial, value in zip(workers, trials, list(map(bowl, trials)), strict=True):
            worker.tell(trial, value)
    assert len({tuple(point.values()) for point in points(first)}) == 90
    assert (first.best_value < 1e-6, first._storage.get_study_system_attrs(0)) == (True, {})


def test_a_trial_reads_no_more_of_the_study_as_it_grows(monkeypatch):
    study, reads = optimised(bowl, 300), []
    get = study._storage.get_trial_id_from_study_id_trial_number
    monkeypatch.setattr(
        study._storage,
        "get_trial_id_from_study_id_trial_number",
        lambda *a: reads.append(a) or get(*a),
    )
    study.optimize(bowl, 10)
    assert len(reads) == 10


def test_a_study_of_the_last_release_goes_on(tmp_path):
    path = shutil.copy(DATA / "optuna_study_v2.sqlite", tmp_path)
    study = optuna.load_study(study_name="s", storage=f"sqlite:///{path}", sampler=Sampler(seed=0))
    before = points(study)
    study.optimize(bowl, 15)
    assert (len(before), points(study)[:6], study.best_value < 1e-6) == (6, before, True)


def test_an_integer_too_wide_for_a_float():
    study = optimised(lambda trial: trial.suggest_int("seed", 0, 2**63 - 1) % 7, 12)
    assert all(type(p["seed"]) is int and 0 <= p["seed"] < 2**63 for p in points(study))

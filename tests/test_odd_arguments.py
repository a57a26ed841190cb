"""Replaces arguments of valid calls by odd values. Only the documented exceptions may come out."""

import contextlib
import decimal
import fractions
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import vineda
from vineda import benchmarks, experiments, parts, plots

U = vineda.pseudo_observations(np.random.default_rng(0).normal(size=(12, 3)).cumsum(axis=1))
BOX = [(0, 1)] * 3
PAIR = vineda.PairCopula("gumbel", 2, rotation=90)
VINE = vineda.Vine.fit(U, "r", truncation=None, alpha=1)
NORMAL = vineda.NormalCopula(np.corrcoef(U.T))
JOINT = vineda.JointModel.fit(U, bounds=BOX)
PROBLEM = experiments.Problem(benchmarks.sphere, BOX, target=0.5, max_evals=40)
STUDY = experiments.run(["auto", "umda"], {"p": PROBLEM}, 2, workers=1)
RESULT = PROBLEM.solve("umda", 0, target=None, max_evals=300)

# Sizes in between would be valid, and only slow.
integers = st.integers(-3, 12) | st.sampled_from([10**12, 2**63, -(2**63), 10**400])
reals = st.floats(-2, 12) | st.sampled_from([np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 1e12])
words = st.sampled_from(
    ["", "c", "r", "bic", "normal", "kernel", "student", "frank", "random", "1"]
)
others = [None, True, 1j, b"1", ..., object(), len, int, np.True_, np.float32(0.5), np.uint8(3)]
others += [fractions.Fraction(1, 2), decimal.Decimal(1), np.datetime64("2020"), range(3), {1}, PAIR]
others += [U.T.copy().T, U[::-1], U.astype(">f4"), pd.DataFrame(U), pd.Series(U[0]), np.ma.array(U)]
scalars = integers | reals | words | st.sampled_from(others)
shapes = st.sampled_from(
    [(), (0,), (1,), (2,), (3,), (12,), (0, 3), (1, 3), (3, 2), (3, 3), (9, 3)]
)
odd = st.one_of(
    scalars,
    arrays.arrays(float, shapes | st.just((2, 2, 3)), elements=st.floats(0, 1) | reals),
    arrays.arrays(float, shapes, elements=st.floats(0, 1)),
    arrays.arrays(st.sampled_from(["i1", "u1", "?", "c16", "U1", "m8[s]"]), shapes),
    st.lists(scalars | st.tuples(scalars, scalars) | st.lists(scalars, max_size=3), max_size=3),
    st.lists(st.tuples(reals, reals).map(sorted), min_size=3, max_size=3),
    st.dictionaries(integers | words, scalars, max_size=2),
)


def run(method="auto", **options):
    return vineda.minimize(
        lambda x, *args: abs(np.arctan(x)).sum(axis=-1), method=method, max_generations=4, **options
    ).x


def run_with(kind):
    return lambda **settings: run(kind(**settings), bounds=BOX, seed=0)


def run_with_part(name, kind):
    return lambda **settings: run_with(vineda.EDA)(population=8, **{name: kind(**settings)})


def ask_and_tell(method, n, points, values):
    optimizer = vineda.Optimizer(BOX, method, seed=0)
    optimizer.ask(n)
    optimizer.tell(points, values)
    return optimizer.ask()


def sample_of(make):
    return lambda **arguments: make(**arguments).sample(5, seed=0)


def quantiles_of(make):
    return lambda **arguments: make(**arguments).ppf([[0] * 3, [0.3] * 3, [1] * 3])


FIT = dict(families=["frank"], truncation=None, max_trees=2, order="greedy", alpha=0.5)
DATA = dict(weights=None, discrete=(), missing="pairwise")
RUN = dict(bounds=BOX, init_bounds=None, x0=None, seed=0, max_evals=None, target=None, args=())
RUN |= dict(max_time=None, vectorized=False, integrality=None, constraints=None, progress=False)
RUN |= dict(noisy=None, on_error="raise", asynchronous=False, same_problem=False)


def run_named(kind, **settings):
    return vineda.minimize(len, {"a": kind(**settings), "b": (0, 1)}, max_generations=4, seed=0).x


CALLS = {
    "pair": (sample_of(vineda.PairCopula), dict(family="student", parameter=0.5, df=3, rotation=0)),
    "from_tau": (sample_of(PAIR.from_tau), dict(family="frank", tau=0.5, df=None, rotation=0)),
    **{name: (getattr(PAIR, name), dict(u=U, v=0.5)) for name in ("cdf", "logpdf", "h")},
    "h_inverse": (PAIR.h_inverse, dict(p=U, v=0.5)),
    "tau": (vineda.kendall_tau, dict(x=U[:, 0], y=U[:, 1])),
    "independence": (vineda.independence_test, dict(x=U[:, 0], y=U[:, 1])),
    "ranks": (vineda.pseudo_observations, dict(x=U)),
    "vine": (sample_of(vineda.Vine), dict(trees=VINE.trees, dim=3, names=None, order=None)),
    "fit": (sample_of(VINE.fit), dict(u=U, structure="r", first=(), seed=0, **FIT)),
    "joint": (sample_of(JOINT.fit), dict(x=U, margins="kernel", copula="d", bounds=None, first=())),
    "joint normal": (sample_of(JOINT.fit), dict(x=U, margins="normal", copula="normal")),
    "select": (
        sample_of(VINE.select),
        dict(u=U, families=["bb1", "grid"], first=(), criterion="bic", **DATA),
    ),
    "refit": (sample_of(VINE.refit), dict(u=U, families=None, seed=0, **DATA)),
    "joint data": (sample_of(JOINT.fit), dict(x=U, margins="smooth", bounds=None, **DATA)),
    **{
        f"cdf {type(m).__name__}": (m.cdf, {k: U[0], "return_error": True})
        for m, k in ((VINE, "u"), (JOINT, "x"))
    },
    "joint parts": (sample_of(vineda.JointModel), dict(margins=JOINT.margins, copula=VINE)),
    "normal": (sample_of(vineda.NormalCopula), dict(correlation=np.eye(3), names=None)),
    "to_vine": (sample_of(NORMAL.to_vine), dict(max_trees=1)),
    "from_pyvinecopulib": (VINE.from_pyvinecopulib, dict(vinecop=None)),
    "normal margins": (quantiles_of(vineda.NormalMargins), dict(mean=U[0], sd=U[1], bounds=BOX)),
    "kernel margins": (quantiles_of(vineda.KernelMargins), dict(x=U, bandwidth=None, bounds=None)),
    **{f"margins {n}": (getattr(JOINT.margins, n), dict(x=U)) for n in ("cdf", "logpdf")},
    **{f"vine {n}": (getattr(VINE, n), dict(u=U)) for n in ("logpdf", "rosenblatt", "aic", "bic")},
    "inverse": (VINE.inverse_rosenblatt, dict(w=U)),
    "normal logpdf": (NORMAL.logpdf, dict(u=U)),
    "quantile": (JOINT.quantile, dict(variable=0, q=0.5, given=U[:2])),
    "impute": (JOINT.impute, dict(x=[0.5, np.nan, 0.5])),
    "joint logpdf": (JOINT.logpdf, dict(x=U)),
    **{
        f"sample {type(model).__name__}": (model.sample, dict(n=3, seed=0, given={0: 0.5}))
        for model in (VINE, NORMAL, JOINT)
    },
    **{f"run {m}": (run, dict(method=m, **RUN)) for m in ("auto", "umda", "gceda", "rveda")},
    **{
        f"tell {m}": (ask_and_tell, dict(method=m, n=None, points=U[:9], values=U[:9, 0]))
        for m in ("auto", vineda.CVEDA(6, "kernel"))
    },
    "Real": (partial(run_named, vineda.Real), dict(low=1, high=5, log=True)),
    "Integer": (partial(run_named, vineda.Integer), dict(low=1, high=5, log=False)),
    "Choice": (partial(run_named, vineda.Choice), dict(options=[1, None])),
    "Memory": (run_with_part("model", parts.Memory), dict(tree=True, wary=True, full_up_to=2)),
    "Portfolio": (run_with_part("restarts", parts.Portfolio), dict(descent=True, climb=True)),
    "DVEDA": (run_with(vineda.DVEDA), dict(population=12, margins="kernel", **FIT)),
    "EDA": (run_with(vineda.EDA), dict(population=8, model=parts.Memory(), probe_bounds=True)),
    "Truncation": (run_with_part("selection", parts.Truncation), dict(share=0.5)),
    "Tournament": (run_with_part("selection", parts.Tournament), dict(size=2, share=0.5)),
    "Elitist": (run_with_part("replacement", parts.Elitist), dict(count=1)),
    "Restricted": (run_with_part("replacement", parts.RestrictedTournament), dict(window=2)),
    "Restarts": (run_with_part("restarts", parts.Restarts), dict(growth=2, local=True)),
    "Collapse": (run_with_part("stopping", parts.Collapse), dict(tolerance=0)),
    "Refit": (run_with_part("model", parts.Refit), dict(margins="normal", copula="c")),
    "Problem": (experiments.Problem, dict(fun=sum, bounds=BOX, sense="max", optimum=0, target=1)),
    "benchmark": (PROBLEM.benchmark, dict(name="sphere", dim=2, asymmetric=False)),
    "study": (
        lambda **a: experiments.run(runs=2, workers=1, **a).summary().to_latex(),
        dict(algorithms=["auto"], problems=[PROBLEM], seed=0, progress=False, retry_errors=False),
    ),
    "critical": (
        lambda **a: experiments.critical_population("umda", PROBLEM, 2, workers=1, **a).population,
        dict(successes=1, start=8, cap=20, tolerance=0.5, seed=0),
    ),
    "compare": (STUDY.compare, dict(first="auto", second="umda", problem=None)),
    "load study": (experiments.load, dict(path="")),
    "load model": (vineda.Vine.load, dict(path="")),
    "convergence": (plots.convergence, dict(results=STUDY, problem="p", optimum=0, ax=None)),
    "run_lengths": (plots.run_lengths, dict(results=STUDY, problem="p")),
    "boxes": (plots.boxes, dict(states=[RESULT], variable=0)),
    "margin": (plots.margin, dict(model=JOINT, x=U, variable=0)),
    "contours": (plots.contours, dict(copula=PAIR)),
    "vine_tree": (plots.vine_tree, dict(model=VINE, tree=1)),
}


@pytest.mark.parametrize("name", CALLS)
@given(data=st.data())
def test_only_documented_exceptions_come_out(name, data):
    function, valid = CALLS[name]
    changes = data.draw(st.dictionaries(st.sampled_from(list(valid)), odd, min_size=1, max_size=2))
    result = None
    with contextlib.suppress(ValueError, TypeError, OSError):
        result = function(**{**valid, **changes})
    plt.close("all")
    if isinstance(result, np.ndarray | float | tuple):
        assert not np.isnan(result).any()


@pytest.mark.parametrize(
    "name", [name for name in CALLS if not name.startswith(("load", "from_p"))]
)
def test_the_unchanged_calls_are_valid(name):
    function, valid = CALLS[name]
    assert function(**valid) is not None
    plt.close("all")

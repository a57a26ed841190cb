"""The families of several parameters, and Joe's, against their textbook CDFs in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROTATIONS
from vineda import PairCopula, Vine


def joe_inverse(y, theta):
    return 1 - (-mp.expm1(-y)) ** (1 / theta)


def joe_generator(u, theta):
    return -mp.log1p(-((1 - u) ** theta))


def bb1(u, v, theta, delta):
    return (1 + sum((x**-theta - 1) ** delta for x in (u, v)) ** (1 / delta)) ** (-1 / theta)


def bb6(u, v, theta, delta):
    return joe_inverse(sum(joe_generator(x, theta) ** delta for x in (u, v)) ** (1 / delta), theta)


def bb7(u, v, theta, delta):
    total = sum(mp.expm1(delta * joe_generator(x, theta)) for x in (u, v))
    return joe_inverse(mp.log1p(total) / delta, theta)


def bb8(u, v, theta, delta):
    total = sum(joe_generator(delta * x, theta) for x in (u, v)) - joe_generator(delta, theta)
    return joe_inverse(total, theta) / delta


def tawn(u, v, theta, first, second):
    x, y = -mp.log(u), -mp.log(v)
    norm = ((first * x) ** theta + (second * y) ** theta) ** (1 / theta)
    return mp.exp(-(1 - first) * x - (1 - second) * y - norm)


# Each family from near independence to about τ = 0.95, and on the ends of its ranges.
FAMILIES = {
    "joe": (lambda u, v, theta: bb6(u, v, theta, 1), [(1.0001,), (2.5,), (38,)]),
    "bb1": (bb1, [(1e-4, 1), (0.7, 1.8), (38, 1), (0.1, 19), (5, 6)]),
    "bb6": (bb6, [(1, 1.001), (2, 1.5), (6, 5), (1.2, 18)]),
    "bb7": (bb7, [(1, 0.01), (1.8, 1.2), (38, 0.5), (1.5, 40), (6, 25)]),
    "bb8": (bb8, [(1.5, 1e-4), (3, 0.7), (8, 1), (60, 0.9), (5, 0.9999)]),
    "tawn": (tawn, [(1.001, 0.5, 0.5), (3, 0.4, 0.9), (20, 1, 1), (60, 1, 0.05), (9, 1e-4, 1)]),
}
CASES = [(name, values) for name, (_, settings) in FAMILIES.items() for values in settings]
TYPICAL = [(name, settings[1]) for name, (_, settings) in FAMILIES.items()]
every_case = pytest.mark.parametrize(("family", "values"), CASES, ids=str)
every_family = pytest.mark.parametrize(("family", "values"), TYPICAL, ids=str)
small = st.floats(-10, -0.3).map(lambda power: 10**power)
inner = st.one_of(small, small.map(lambda p: 1 - p), st.floats(0.01, 0.99))


def rotated(family, values, rotation):
    def cdf(u, v):
        a, b = 1 - u if rotation in (90, 180) else u, 1 - v if rotation >= 180 else v
        base = FAMILIES[family][0](a, b, *map(mp.mpf, values))
        return {0: base, 90: v - base, 180: u + v - 1 + base, 270: u - base}[rotation]

    return cdf


@every_case
def test_values_match_mpmath(family, values, rng, every_simd_level):
    places = [1e-10, 1e-6, 0.003, 0.2, 0.5, 0.77, 0.99, 1 - 1e-6, 1 - 1e-10]
    for rotation in ROTATIONS:
        copula, cdf = PairCopula(family, values, None, rotation), rotated(family, values, rotation)
        for p, v in rng.choice(places, (3, 2)):
            with mp.workdps(130):
                step, b = mp.mpf(10) ** -40, mp.mpf(v)

                def h(u, cdf=cdf, b=b, step=step):
                    return (cdf(mp.mpf(u), b + step) - cdf(mp.mpf(u), b - step)) / (2 * step)

                u = float(np.clip(copula.h_inverse(p, v), 1e-10, 1 - 1e-10))
                density = (h(u + step) - h(u - step)) / (2 * step)
                exact = float(cdf(mp.mpf(p), b)), float(h(p)), float(h(u)), float(mp.log(density))
                root = u - (h(u) - p) / density
            for _ in every_simd_level():
                found = copula.cdf(p, v), copula.h(p, v), copula.h(u, v)
                assert found == pytest.approx(exact[:3], abs=1e-11, rel=0)
                assert copula.logpdf(u, v) == pytest.approx(exact[3], abs=1e-9, rel=1e-9)
                assert u in (1e-10, 1 - 1e-10) or abs(copula.h_inverse(p, v) - root) < 1e-11


@given(
    st.sampled_from(CASES), st.sampled_from(ROTATIONS), st.lists(inner, min_size=12, max_size=12)
)
def test_h_undoes_its_inverse(simd_level, case, rotation, places):
    copula, v = PairCopula(*case, rotation=rotation), np.array(places)
    u = copula.h_inverse(v[:, None], v)
    rounding = np.exp(copula.logpdf(u, v)) * np.spacing(u)
    assert (abs(copula.h(u, v) - v[:, None]) <= 1e-10 + rounding).all()


@pytest.mark.parametrize(
    ("family", "values"),
    [
        *CASES,
        *[(name, (100, 100)) for name in ("bb1", "bb6", "bb7")],
        *[("joe", 1), ("joe", 1e4), ("bb1", (0, 1)), ("bb7", (1, 0)), ("bb8", (1, 0))],
        *[("bb8", (100, 1)), ("tawn", (1, 1, 1)), ("tawn", (100, 0, 1)), ("tawn", (100, 1, 0))],
    ],
    ids=str,
)
def test_the_closed_square_gives_finite_values_in_range(family, values, every_simd_level):
    v = np.array([0, 5e-324, 1e-300, 1e-100, 1e-17, 0.3, 0.5, 1 - 1e-16, 1])
    for _ in every_simd_level():
        for rotation in ROTATIONS:
            copula, u = PairCopula(family, values, None, rotation), v[:, None]
            assert np.isfinite(copula.logpdf(u, v)).all()
            for result in (copula.cdf(u, v), copula.h(u, v), copula.h_inverse(u, v)):
                assert ((result >= 0) & (result <= 1)).all()
            assert -1 < copula.tau < 1


@every_family
@pytest.mark.parametrize("rotation", ROTATIONS)
def test_conversion_tau_and_swapping_match_pyvinecopulib(family, values, rotation, rng):
    copula, u = PairCopula(family, values, None, rotation), rng.uniform(0.02, 0.98, (20, 2))
    assert copula.swapped().logpdf(*u.T[::-1]) == pytest.approx(copula.logpdf(*u.T), abs=1e-12)
    for edge in ((0, 1, copula), (1, 0, copula)):
        vine = Vine([[edge]])
        theirs = vine.to_pyvinecopulib()
        assert np.log(theirs.pdf(u)) == pytest.approx(vine.logpdf(u), abs=1e-8)
        assert Vine.from_pyvinecopulib(theirs).logpdf(u) == pytest.approx(vine.logpdf(u), abs=1e-12)
        assert copula.tau == pytest.approx(theirs.get_pair_copula(0, 0).tau, abs=1e-7)


@pytest.mark.parametrize("tau", [0, 1e-9, 0.2, 0.355065933, 0.95, 0.999])
def test_joe_from_tau(tau):
    theta = mp.mpf(PairCopula.from_tau("joe", tau).parameter)
    exact = 1 + 2 / (2 - theta) * (mp.digamma(2) - mp.digamma(2 / theta + 1))
    assert float(exact) == pytest.approx(tau, abs=1e-12 if abs(theta - 2) > 1e-3 else 1e-5)


@pytest.mark.parametrize(
    "arguments",
    [*TYPICAL, ("bb8", (3, 1)), ("clayton", 2), ("gumbel", 2), ("student", 0.3, 2), ("frank", 5)],
    ids=str,
)
def test_tail_dependence_is_the_limit(arguments):
    copula = PairCopula(*arguments)

    def tails(copula, q=1e-9):
        # By l'Hôpital's rule, C(q, q) / q has the limit of the two partial derivatives' sum.
        both = [c.h([q, 1 - q], [q, 1 - q]) for c in (copula, copula.swapped())]
        return both[0][0] + both[1][0], 2 - both[0][1] - both[1][1]

    assert copula.tail_dependence() == pytest.approx(tails(copula), abs=2e-3)
    if arguments[0] not in ("student", "frank"):
        for rotation in (90, 180):
            turned = PairCopula(*arguments, rotation=rotation)
            assert turned.tail_dependence() == pytest.approx(tails(turned), abs=2e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PairCopula("bb1", 2), "theta, delta"),
        (lambda: PairCopula("bb1", 2, 3), "df"),
        (lambda: PairCopula("bb8", (2, 1.5)), "delta from 0 to 1"),
        (lambda: PairCopula("gumbel", (2, 2)), "parameter"),
        (lambda: PairCopula("grid", [1] + [2] * 9), "uniform margins"),
        (lambda: PairCopula.from_tau("bb7", 0.5), "Vine.select"),
        (lambda: Vine.fit([[0.1, 0.2]], families=["tawn"]), "Vine.select"),
    ],
)
def test_bad_settings_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()

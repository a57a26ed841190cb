import os
import signal
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import vineda
from vineda import _core

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores SIGINT, and so would the scripts that the tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), derandomize=False, max_examples=1500
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def repeatable(request, monkeypatch):
    """What a test leaves unseeded is seeded by its name, so that it passes or fails every time."""
    make, seeds = (
        np.random.default_rng,
        np.random.SeedSequence(zlib.crc32(request.node.name.encode())),
    )
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: make(seeds.spawn(1)[0] if seed is None else seed),
    )


@pytest.fixture(params=_core.simd_levels())
def simd_level(request):
    """Runs a test once per instruction set that this machine has."""
    before = _core.simd_level()
    _core.set_simd_level(request.param)
    yield
    _core.set_simd_level(before)


@pytest.fixture
def every_simd_level():
    """For a loop over the instruction sets, around what is cheap beside its reference."""
    before = _core.simd_level()
    yield lambda: map(_core.set_simd_level, _core.simd_levels())
    _core.set_simd_level(before)


@pytest.fixture
def rng():
    return np.random.default_rng(2012)


@pytest.fixture(params=["auto", "umda", "gceda", "cveda", "dveda", "rveda"])
def method(request):
    return request.param


@pytest.fixture
def threads():
    before = vineda.get_num_threads()
    yield vineda.set_num_threads
    vineda.set_num_threads(before)

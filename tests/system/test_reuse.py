"""Repricing a job of the same shape builds its one-dimensional spaces and schedules no second time."""

from collections import Counter

import pytest
from references.families import MARKETS, job, lognormal

import sgwave as sg
from sgwave.backends.cpu import _CpuSchedule
from sgwave.spaces import recent
from sgwave.spaces.factors import Factor
from sgwave.spaces.hermite import HermiteAxis
from sgwave.spaces.sampling import Rule
from sgwave.spaces.splines import SplineAxis

COUNTED = (SplineAxis, HermiteAxis, Rule, Factor, _CpuSchedule)
MOVED = {"spots": [101.0, 95.5, 104.5], "vols": [0.255, 0.2, 0.295], "rate": 0.031}


@pytest.fixture
def built(monkeypatch):
    counts = Counter()
    for kind in COUNTED:

        def counted(self, *arguments, _kind=kind, _build=kind.__init__, **options):
            counts[_kind.__name__] += 1
            _build(self, *arguments, **options)

        monkeypatch.setattr(kind, "__init__", counted)
    return counts


def test_the_count_sees_what_is_built(built):
    SplineAxis([0.0, 0.5, 1.0], 2).factor()
    assert built["SplineAxis"] == 1 and built["Factor"] >= 1


@pytest.mark.parametrize(
    ("market", "contract", "moved"),
    [
        (lognormal(3), "european", MOVED),
        (lognormal(3), "bermudan", MOVED),
        (MARKETS["merton"], "european", {"spot": 101.0, "sigma": 0.205}),
    ],
    ids=["basket", "bermudan", "merton"],
)
def test_a_repeat_in_a_moved_market(market, contract, moved, built):
    first = sg.run_job(job(market, contract), rtol=1e-3)
    built.clear()
    assert sg.run_job(job(market | moved, contract), rtol=1e-3).price != first.price
    assert not built


def test_the_cache_forgets_the_oldest_and_skips_the_large():
    builds = []

    def get(key, size):
        return recent.reused(("test", key), lambda: (builds.append(key), size))

    for key in [*range(12), 11, 0]:
        get(key, 4_000_000)
    get("large", 10**8), get("large", 10**8)
    assert builds == [*range(12), 0, "large", "large"]

"""A sample of the generated contracts. `python -m benchmarks.generated --only N` shows one of them."""

import numpy as np
import pytest

from benchmarks.generated import jobs, relations, runs, verdicts

# Quick ones, picked so that most pairs of features meet in one of them.
SAMPLE = [
    5, 8, 31, 50, 67, 73, 78, 79, 91, 104, 127, 131, 137, 139, 153, 160, 168, 208, 222, 225, 238, 240, 256, 280,
    282, 296, 297, 355, 359, 385, 390, 399, 431, 442, 451, 469, 530, 560, 566, 582, 597, 608, 613, 635, 640, 683,
    692, 714, 785, 809, 815, 855, 933, 967, 979, 997, 1008, 1040, 1068, 1084, 1086, 1118, 1148, 1190, 1217, 1244,
    1245, 1257, 1269,
]  # fmt: skip
# Release 0.2.0 called these converged, and was wrong.
AMERICAN_KNOCK_INS = [2395, 2504, 2847]
WORST_OFS_EXERCISED_ON_EX_DATES = [992, 1236]
DIGITALS_EXERCISED_ON_EX_DATES = [1208, 2810]
COPULA_WORST_OFS = [2751]
MENDED = AMERICAN_KNOCK_INS + WORST_OFS_EXERCISED_ON_EX_DATES + DIGITALS_EXERCISED_ON_EX_DATES + COPULA_WORST_OFS
RELATED = {
    "idle asset": [106, 199, 358, 580],
    "zero dividend": [20, 30, 39, 132],
    "unreachable level": [187, 643],
    "flat smile": [158, 265],
    "in plus out": [830],
    "other order": [109, 174, 249],
    "no jumps": [9, 17],
    "still variance": [1120],
    "geometric as one asset": [1615, 2359],
    "free compound": [346],
    "tighter tolerance": [113, 161],
}


@pytest.mark.parametrize("number", SAMPLE + MENDED)
def test_a_contract_converges_to_the_oracles_figures(number):
    verdict = verdicts.judge(number, jobs.job(number), limit=np.inf, related_share=0.0)
    assert verdict.status == "converged", verdict.message
    assert verdict.is_judged_by_the_oracle
    assert not verdict.faults


@pytest.mark.parametrize(("name", "number"), [(name, number) for name in RELATED for number in RELATED[name]])
def test_a_relation_holds(name, number):
    job = jobs.job(number)
    twin = relations.twins(number, job)[name]
    comparisons, failed = verdicts.by_relation(job, runs.run(job, np.inf).figures, name, twin, np.inf)
    assert failed is None
    assert comparisons
    assert not [each for each in comparisons if each.is_off]


def test_each_relation_is_in_the_sample():
    assert {relation.__name__.replace("_", " ") for relation in relations.RELATIONS} == set(RELATED)

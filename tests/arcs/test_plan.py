"""Which ways a plan takes, and the reason that it gives for each of the others."""

import numpy as np
import pytest

from gracejax.arcs.plan import plan_of
from gracejax.gravity import Numbering
from gracejax.recovery.memory import expected_plan
from gracejax.settings import RecoveryOptions

DEGREES = Numbering(2, 96).index[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regularization": "kaula"},
        {"tide_corrections": "M2,S2,K1,O1", "tide_correction_degree": 20},
        {"trend": True},
        {"antenna_centers": True},
        {"short_period_degree": 20},
        {"iterations": 7},
        {"position_step": 5},
        {"range_rate_spectrum": "estimated"},
    ],
    ids=str,
)
def test_every_feature_stays_on_the_fast_path(options):
    stages = expected_plan(RecoveryOptions(max_degree=96, **options)).summary()["stages"]
    assert [stage["degree"] for stage in stages] == [40, 96]
    assert all(stage["rows"] == "staircase" and stage["precision"] != "float64" for stage in stages)


@pytest.mark.parametrize(
    ("options", "facts", "reason"),
    [
        ({"iterations": 3}, {}, "No first stage to degree 40, as under 4 iterations are allowed."),
        ({}, {"can_start_low": False}, "No first stage to degree 40, as some harmonics begin above it."),
        ({"design": "full-rate"}, {}, "No staircase, as the design is full-rate."),
        ({"approach": "short-arc"}, {}, "No staircase, as the approach is short-arc."),
        ({}, {"without_band": "there is no ranging"}, "No staircase, as there is no ranging."),
        ({"precision": "double"}, {}, "No reduced precision, as double precision is asked for."),
        ({"precision": "mixed"}, {}, "No bfloat16, as mixed precision is asked for."),
        ({}, {"fast_bfloat16": False}, "No bfloat16, as the device is no faster with it."),
    ],
)
def test_each_way_that_is_not_taken_has_its_reason(options, facts, reason):
    assert plan_of(DEGREES, RecoveryOptions(), fast_bfloat16=True).reasons == ()
    plan = plan_of(DEGREES, RecoveryOptions(**options), **{"fast_bfloat16": True} | facts)
    last = plan.summary()["stages"][-1]
    lost = len(plan.stages) == 1, last["rows"] == "exact", last["precision"] != "bfloat16"
    assert plan.reasons == (reason,) and sum(lost) == 1


def test_a_small_problem_is_solved_exactly_in_one_stage():
    for degrees in (Numbering(2, 30).index[1], np.zeros(0, int)):
        plan = plan_of(degrees, RecoveryOptions(), fast_bfloat16=True)
        (stage,) = plan.summary()["stages"]
        assert (stage["rows"], stage["precision"], len(plan.reasons)) == ("exact", "float64", 3)


def test_a_card_with_slow_float64_leaves_it_sooner():
    plan = plan_of(Numbering(2, 30).index[1], RecoveryOptions(), fast_bfloat16=True, fast_float64=False)
    (stage,) = plan.summary()["stages"]
    assert (stage["rows"], stage["precision"]) == ("staircase", "bfloat16")

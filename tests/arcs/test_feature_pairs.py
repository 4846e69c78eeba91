"""Every two features combine, and give one solution whether the arcs are streamed or scanned."""

import itertools

import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax.estimation import VarianceGroup
from gracejax.recovery.tide_corrections import tide_harmonics

DEGREE, DURATION = 3, 10800
FEATURES = (
    "regularization",
    "shared scalar",
    "trend",
    "tide corrections",
    "short-period gravity",
    "dense positions",
)
TABLE = [
    ("regularization", "shared scalar", "trend", "tide corrections"),
    ("regularization", "shared scalar", "short-period gravity", "dense positions"),
    ("trend", "tide corrections", "short-period gravity", "dense positions"),
]


def test_the_table_holds_every_pair():
    held = {pair for row in TABLE for pair in itertools.combinations(row, 2)}
    assert held == set(itertools.combinations(FEATURES, 2))


def arc_of_a_pair(small, index, features):
    """Each instrument is the noise of its own sensor, which simulates the readings and is then fitted to them."""
    behind = small.flown(0)[6]
    orbits = {"A": small.flown(index, initial=behind), "B": small.flown(index)}
    start = gj.frames.gps_seconds("2020-01-01") + DURATION * index
    arc = gj.Arc(
        start, [gj.Satellite(*each) for each in orbits.items()], rotation=gj.frames.EarthRotationAngle()
    )
    keys = jax.random.split(jax.random.key(index), 3)
    arc = gj.arcs.simulate(arc, gj.sensors.RangeRateSensor(("A", "B"), gj.sensors.KBand()), arc.time, keys[0])
    times = arc.time[:: 1 if "dense positions" in features else 12]
    for name, key in zip(orbits, keys[1:], strict=True):
        arc = gj.arcs.simulate(arc, gj.sensors.PositionSensor(name, gj.sensors.Positions()), times, key)
    return arc


def forces_with(small, features):
    prior = {"sigma": 1e-9, "variance": VarianceGroup("field")} if "regularization" in features else {}
    environment = gj.frames.environment_at("2020-01-01", [0.0], gj.frames.EarthRotationAngle())
    process = gj.forces.ShortPeriodProcess(1e-11, max_degree=DEGREE)
    further = {
        "shared scalar": small.Thrust(gj.Unknown("thrust", 0.0)),
        "trend": gj.forces.Harmonics(2, 2, name="trend", basis=gj.signal.Trend(), sigma=1e-7),
        "tide corrections": tide_harmonics({"M2": 1.0}, DEGREE, environment),
        "short-period gravity": gj.forces.ShortPeriodGravity(
            process, interval=DURATION / 2, duration=DURATION
        ),
    }
    field = gj.forces.Harmonics(2, DEGREE, small.field, **prior)
    return [field, *(force for name, force in further.items() if name in features)]


@pytest.mark.slow
@pytest.mark.parametrize("features", TABLE, ids=", ".join)
def test_both_drivers_agree(small, features):
    arcs = [arc_of_a_pair(small, index, features) for index in range(2)]
    streamed, traced = (
        gj.adjust(arcs, forces_with(small, features), driver=each) for each in ("streamed", "traced")
    )
    assert streamed.converged and traced.converged
    assert streamed.variance_factors["range_rate"] == pytest.approx(1, abs=0.1)
    assert (np.abs(streamed["gravity"].value) < 4 * streamed["gravity"].sigma).all()
    for name in streamed.names:
        assert (np.abs(traced[name].value - streamed[name].value) <= 0.02 * streamed[name].sigma).all(), name
        np.testing.assert_allclose(traced[name].sigma, streamed[name].sigma, rtol=0.005, err_msg=name)

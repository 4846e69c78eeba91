"""Shadow and terminator events, predicted and detected."""

import numpy as np
import pytest
from scipy.special import expit

from gracejax import InputError
from gracejax.data.constants import EARTH_RADIUS
from gracejax.forces.solar_pressure import ASTRONOMICAL_UNIT
from gracejax.signal import TimeSeries
from gracejax.thermosphere import detect_steps, predict_events
from gracejax.thermosphere.geometry import sun_angles


def lit(hill, beta):
    cos, sin, beta = np.cos(hill.u), np.sin(hill.u), np.radians(beta)
    orbit = hill.radius * np.c_[cos, sin, 0 * cos, -hill.n * sin, hill.n * cos, 0 * cos]
    return orbit, np.tile(ASTRONOMICAL_UNIT * np.array([np.cos(beta), 0, np.sin(beta)]), (len(cos), 1))


def events_at(hill, beta):
    orbit, sun = lit(hill, beta)
    return predict_events(hill.time, orbit[:, :3], sun)


def test_events_of_a_circle(hill):
    events, shadow = events_at(hill, 0), np.arcsin(EARTH_RADIUS / hill.radius)
    assert list(events.kind[:4]) == ["dusk", "shadow_entry", "shadow_exit", "dawn"]
    expected = np.array([np.pi / 2, np.pi - shadow, np.pi + shadow, 1.5 * np.pi]) / hill.n
    assert events.time[:4] == pytest.approx(expected, abs=0.05)
    assert events.duration[events.in_penumbra] == pytest.approx(8.4, abs=0.02)
    assert events.since_transition(expected[1:3] + np.array([-50, 70])) == pytest.approx([-50, 70], abs=0.05)
    assert events_at(hill, 30).in_penumbra.sum() == 30
    angle, beta = sun_angles(*lit(hill, 30))
    assert np.unwrap(angle) == pytest.approx(hill.u) and np.degrees(beta) == pytest.approx(30)


def test_eclipses_end_at_the_critical_beta(hill):
    assert events_at(hill, 68.21).in_penumbra.any() and not events_at(hill, 68.25).in_penumbra.any()


def test_steps_are_timed_and_sized(hill, noise):
    events, time = events_at(hill, 30), np.arange(86400.0)
    shadow = events.time[events.in_penumbra]
    sizes = np.outer(np.linspace(1, 2, 30) * np.tile([1, -1], 15), [3e-8, 2e-8, -1.5e-8])
    values = expit((time[:, None] - shadow - 3.2) / 2.5) @ sizes + 3e-8 * np.cos(hill.n * time)[:, None]
    values += noise.accelerometer(np.random.default_rng(0), 86400, 1)[..., 0]
    dawn = events.time[events.kind == "dawn"]
    rough = np.abs(time[:, None] - dawn).min(axis=1) < 40
    values[rough] += 3e-10 * np.random.default_rng(1).normal(size=(rough.sum(), 3))
    steps = detect_steps(TimeSeries(0, time, values)[np.abs(time - shadow[4]) > 100], events)
    found, kind = events.in_penumbra[steps.event], events.kind[steps.event]
    sizes, shadow = np.delete(sizes, 4, axis=0), np.delete(shadow, 4)
    assert found.sum() == 29 and steps.detected[found].all()
    assert steps.time[found] == pytest.approx(shadow + 3.2, abs=0.2)
    assert np.std((steps.size[found] - sizes) / steps.sigma[found]) == pytest.approx(1, abs=0.3)
    assert steps.relative_size[found, 0] == pytest.approx(sizes[:, 0] / sizes[-1, 0], abs=0.03)
    assert (
        steps.disturbed[kind == "dawn"].all()
        and (steps.detected | steps.disturbed)[kind == "dusk"].sum() <= 1
    )


def test_too_few_readings(hill):
    with pytest.raises(InputError, match="too few"):
        detect_steps(TimeSeries(0, np.arange(30.0), np.zeros((30, 3))), events_at(hill, 30))

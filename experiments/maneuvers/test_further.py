"""Checks of the maneuvers that compile for too long to be in the test suite: pytest experiments/maneuvers"""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pytest

from gracejax import commands
from gracejax.calibration import maneuvers
from gracejax.calibration.maneuvers import planner
from gracejax.errors import DataWarning
from gracejax.sensors import disturbances
from gracejax.simulation.maneuvers import CenterOfMassCampaign, ErrorSources


@pytest.mark.parametrize("algorithm", ["kssest", "kscfest"])
def test_drifts_from_files_give_what_they_give_in_memory(tmp_path: Path, algorithm: str) -> None:
    flags = {"maneuver": "drift", "algorithm": algorithm, "errors": "none"}
    first = commands.calibrate_phase_center(simulate=True, write_files=True, out=tmp_path / "first", **flags)
    again = commands.calibrate_phase_center(config=tmp_path / "first/calibrate.toml", out=tmp_path / "again")
    for name, found in first["satellites"].items():
        assert found["boresight_error"] < 1e-6
        np.testing.assert_allclose(
            again["satellites"][name]["phase_center"], found["phase_center"], rtol=0, atol=1e-8
        )


def test_alignment_and_phase_centers_from_files_are_those_in_memory(tmp_path: Path) -> None:
    def both(command: Any, name: str, **flags: Any) -> tuple[dict, dict]:
        first = command(simulate=True, seed=1, write_files=True, out=tmp_path / name, **flags)
        again = command(
            config=tmp_path / name / "calibrate.toml", report=False, out=tmp_path / "again" / name
        )
        return first["satellites"]["B"], again["satellites"]["B"]

    with pytest.warns(DataWarning, match="undetermined in pitch"):
        first, again = both(commands.calibrate_alignment, "alignment")
    np.testing.assert_allclose(first["combinations"], [-0.03e-3, -0.05e-3, 0.10e-3], atol=0.05e-3)
    for key in ("combinations", "accelerometer_angles"):
        np.testing.assert_allclose(again[key], first[key], rtol=0, atol=1e-9)
    first, again = both(commands.calibrate_phase_center, "phase", alignment=tmp_path / "alignment/result.h5")
    assert first["boresight_error"] < 0.3e-3
    for key in ("phase_center", "by_head_2", "aligned_phase_center"):
        np.testing.assert_allclose(again[key], first[key], rtol=0, atol=1e-8)


def test_the_map_has_the_errors_of_a_dipole_field() -> None:
    """The medians over longitude for a tilted dipole, within a factor of two."""
    sigma = maneuvers.error_map("2002-04-03", np.radians([0, 89]), np.radians(np.arange(0, 360, 45)))
    median = 1e6 * np.median(sigma, axis=2)
    found = [median[0, 0], median[1, 0], median[2, 0], median[0, 1], median[1, 1]]
    expected = [[8, 2.8, 6], [58, 110, 3.7], [120, 3.0, 72], [580, 4.3, 7.6], [6.5, 160, 9.5]]
    assert (np.abs(np.log2(np.divide(found, expected))) < 1).all()


def test_tuning_stops_at_the_limits_of_rods_and_cameras() -> None:
    def tuned(limit: float) -> planner.Tuning:
        return maneuvers.tune_maneuvers("2002-04-03", planner.standard_four(0), 60, 20.0, np.radians(limit))

    free, held = tuned(0.1), tuned(0.0635)
    assert free.amplitude == pytest.approx(20) and 5 < free.period < 20
    assert np.linalg.norm(free.sigma) < 0.6 * np.linalg.norm(free.steps[0, :, 3:], axis=1).min()
    assert held.rate <= np.radians(0.0635) < free.rate
    assert np.linalg.norm(held.sigma) > np.linalg.norm(free.sigma)


def test_the_other_laws_and_a_sine_find_the_offset(tmp_path: Path) -> None:
    laws = [(law, place) for law in ("balanced", "strongest") for place in ("equator", "pole")]
    found = commands.calibrate_center_of_mass(simulate=True, maneuver=laws, waveform="sine", out=tmp_path)
    assert (np.abs(found["offset_error"]) < 4 * np.array(found["offset_sigma"])).all() and not found[
        "undetermined"
    ]


def test_the_procedure_bears_the_twangs_heater_peaks_and_firings_of_flight() -> None:
    offset, key = np.array([2e-4, 2e-4, -2e-4]), jax.random.key(2)
    records = CenterOfMassCampaign.plan().fly(key, offset, ErrorSources(), False)[0]
    count = records.usable.size // 3
    events = np.array(
        disturbances.twangs(key, count) + disturbances.heater_peaks(jax.random.key(3), count, 0.1)
    )
    events[900:902] += [3e-8, 1.5e-6, 3e-7]
    spoiled = dataclasses.replace(
        records, acceleration=records.acceleration + events.reshape(records.usable.shape)
    )
    found = maneuvers.calibrate_center_of_mass(spoiled)
    assert (np.abs(found.offset - offset) < np.minimum(4 * found.sigma, [70e-6, 10e-6, 40e-6])).all()

"""Missed interrupts and a wandering oscillator, on phases that are written down in closed form."""

import numpy as np
import pytest

from gracejax.data.constants import SPEED_OF_LIGHT
from gracejax.errors import DataWarning
from gracejax.io import Level1
from gracejax.io.instruments.level1a import carrier_phases_of
from gracejax.io.level1.soe import Event, SequenceOfEvents
from gracejax.preprocessing.clocks import Clock
from gracejax.preprocessing.k_band_chain import dual_one_way_range
from gracejax.preprocessing.range_corrections import frequency_correction_on_grid
from gracejax.preprocessing.resampling import TIME, Gridded
from gracejax.sensors.microwave import BEATS, CARRIERS
from gracejax.signal import TimeSeries

START, TICKS = 631108800, np.arange(600)


def distance(time):
    return 220e3 + 1200 * np.sin(1.1e-3 * time)


def kbr1a(index, late=(0.0, 0.0), antenna=9):
    """From 30 s on, K and Ka are taken `late` seconds after their tags, and have this `ant_id`."""
    time = TICKS[:, None] / 10 + np.outer(TICKS >= 300, late)
    cycles = BEATS[index] * time + CARRIERS[1 - index] * distance(time) / SPEED_OF_LIGHT
    columns = {
        "rcvtime_intg": START + TICKS // 10,
        "rcvtime_frac": TICKS % 10 * 100_000,
        "GRACEFO_id": np.full(len(TICKS), "CD"[index]),
        "ant_id": np.where(TICKS >= 300, antenna, 9),
        "qualflg": 0 * TICKS,
    }
    return Level1("KBR1A", columns | {"K_phase": cycles[:, 0], "Ka_phase": cycles[:, 1]})


def ranges(first, *events):
    known = SequenceOfEvents(tuple(Event(START + time, "C", key, values) for time, key, values in events))
    return dual_one_way_range(*(carrier_phases_of([first, kbr1a(1)], name, START, known) for name in "CD"))


def largest_error(found):
    return max(np.ptp(arc.values[:, 0] - distance(arc.offset)) for arc in found.arcs)


@pytest.mark.parametrize(
    ("late", "events"),
    [
        ((0, 0.02), [(30, "KAMI", (0.02,) * 3)]),
        ((-0.02, 0), [(30, "K_MI", (-0.02,) * 3)]),
        ((0.01, -0.1), [(30, "KTOFF", (0.01,)), (30, "KAMI", (-0.11,) * 3)]),
    ],
)
def test_missed_interrupts_are_taken_from_the_sequence_of_events(late, events):
    found = ranges(kbr1a(0, late), *events)
    assert (found.breaks, found.outliers, len(found.arcs)) == (0, 0, 1) and largest_error(found) < 1e-8
    uncorrected = ranges(kbr1a(0, late))
    assert uncorrected.breaks == 1 and largest_error(uncorrected) > 1e-7


def test_flagged_records_get_their_own_offset_or_are_left_out():
    table = kbr1a(0, (0, 0.02), antenna=-11)
    with pytest.warns(DataWarning, match="unlike values"):
        found = ranges(table, (-100, "KAMI", (0, 0, 0.02)))
    assert len(found.arcs) == 1 and largest_error(found) < 1e-8
    with pytest.warns(DataWarning, match="300 records of C's KBR1A follow a missed interrupt"):
        (arc,) = ranges(table).arcs
    assert arc.offset[-1] < 30


def test_a_fast_oscillator_lengthens_the_range_and_a_reset_of_its_clock_does_not():
    time, turn = np.arange(0.0, 86401, 300), 2 * np.pi / 43200
    # Receiver time is the integral of the frequency, 1 + 1.5e-8 + 2e-12 sin(turn t).
    correction = -1.5e-8 * time + 2e-12 * np.cos(turn * time) / turn + 1e-3 * (time > 40000)
    orbits = [Gridded(np.full((len(TIME), 6), x) * np.eye(6)[0], TIME >= 0) for x in (0, 220e3)]
    found = frequency_correction_on_grid(orbits, [Clock(TimeSeries(0, time, correction)), Clock()])
    error = found.values[:, 0] + 220e3 * 1e-12 * np.sin(turn * TIME)
    assert np.abs(error).max() < 1e-8

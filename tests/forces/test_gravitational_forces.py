import dataclasses

import equinox as eqx
import numpy as np
import pytest

from gracejax import GravityField, InputError, forces, io
from gracejax.frames import environment_at, gps_seconds
from gracejax.gravity import bundled_field

acceleration = eqx.filter_jit(lambda force, state: force.acceleration(state))
POSITION = np.array([[4e6, 3e6, 4.5e6], [-1e6, 6e6, -3e6], [0, 0, 6.8e6], [6.8e6, 0, 0]])


def state_at(start, offset=(0, 5400, 10800, 21600)):
    return forces.State(POSITION, 0 * POSITION, environment_at(start, offset))


def attraction(coefficients, state):
    return np.asarray(acceleration(forces.StaticGravity(GravityField(*coefficients)), state))


def test_solid_and_pole_tides_meet_the_cost_g_benchmark(data):
    table = np.genfromtxt(data("oracle/costg-solid-tide.csv"), delimiter=",", names=True)

    def columns(prefix, names="xyz"):
        return np.transpose([table[prefix + name] for name in names])

    environment = environment_at("2008-07-03", (table["mjd_gps"] - 54650) * 86400)
    # The benchmark prescribes the pole, from an earlier series of Earth orientation.
    np.testing.assert_allclose(environment.pole, columns("", ("xp", "yp")), rtol=0, atol=1e-9)
    environment = dataclasses.replace(environment, pole=columns("", ("xp", "yp")))
    state = forces.State(columns("gcrs_"), np.zeros((4, 3)), environment)
    for force, name in (
        (forces.SolidTides("tide_free"), "solid_tide_"),
        (forces.SolidPoleTide(), "pole_tide_"),
    ):
        assert np.linalg.norm(acceleration(force, state) - columns(name), axis=1).max() < 1e-12


def test_the_permanent_tide_counts_once_in_every_system():
    field, state = bundled_field(2), state_at("2016-02-14")
    totals = [
        acceleration(forces.StaticGravity(field.with_tide_system(system)), state)
        + acceleration(forces.SolidTides(system), state)
        for system in ("zero_tide", "tide_free", "mean_tide")
    ]
    assert np.ptp(totals, axis=0).max() < 1e-14
    assert field.with_tide_system("tide_free").c[2, 0] - field.c[2, 0] == pytest.approx(4.2007e-9, rel=1e-4)


def test_desais_coefficients_give_the_conventional_terms(data):
    model = io.read_ocean_pole_tide(data("tides/desaiscopolecoef_degree10.txt"))
    # Equation 6.24 rests on a slightly different load Love number.
    np.testing.assert_allclose(
        model.patterns[..., 2, 1], forces.OceanPoleTide().patterns[..., 2, 1], rtol=0.01
    )
    assert not model.patterns[:, :, :2].any()


def test_admittance_is_linear_in_frequency(data):
    tides = io.read_ocean_tides(data("tides/fes2004_Cnm-Snm.dat.gz"), 4, data("tides/hf-fes2004.dat"))
    waves = [tuple(wave) for wave in tides.multipliers]
    nu2, n2, m2 = (
        waves.index(wave) for wave in ((2, -1, 2, -1, 0, 0), (2, -1, 0, 1, 0, 0), (2, 0, 0, 0, 0, 0))
    )
    share = (28.512583 - 28.439730) / (28.984104 - 28.439730)  # degrees per hour
    wanted = [(1 - share) * 0.02298 / 0.12099, share * 0.02298 / 0.63192]
    np.testing.assert_allclose(tides.admittance[nu2, [n2, m2]], wanted, rtol=1e-4)
    assert tides.admittance.shape == (81, 18)


def test_dealiasing_interpolates_its_sets(data):
    model = io.read_aod1b(data("tides/AOD1B_2026-01-01_degree2_extract_07.asc"))
    assert model.coefficients[0, 0, 2, 0] == pytest.approx(0.222394999e-9, rel=1e-6)
    state, (first, second, third) = state_at("2026-01-01"), model.coefficients
    wanted = [
        attraction(part, state)[i] for i, part in enumerate((first, (first + second) / 2, second, third))
    ]
    np.testing.assert_allclose(
        acceleration(model.around(gps_seconds("2026-01-01"), 21600), state), wanted, 1e-12
    )
    day = gps_seconds("2026-01-01"), gps_seconds("2026-01-02")
    np.testing.assert_allclose(acceleration(model.around(day[0], 86400), state), wanted, 1e-12)
    for each in (model, model.around(day[0], 86400)):
        with pytest.raises(InputError, match="valid from 2026-01-01T00:00:00 to 2026-01-01T09:00:00"):
            each.check_span(*day)


def test_a_time_variable_field_acts_as_it_stands_at_each_epoch(data):
    field = io.read_time_variable_field(data("gravity/time-variable/GOCO06s_l20.gfc"), 2)
    offset = np.arange(4) * 1e7
    state = state_at("2012-01-01", offset)
    fields = [
        dataclasses.replace(field.at(gps_seconds("2012-01-01") + t), c_sigma=None, s_sigma=None)
        for t in offset
    ]
    wanted = [acceleration(forces.StaticGravity(each), state)[i] for i, each in enumerate(fields)]
    np.testing.assert_allclose(
        acceleration(forces.TimeVariableGravity(field), state), wanted, rtol=0, atol=1e-14
    )

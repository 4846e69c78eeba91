"""A value of the wrong kind is refused, in every setting and wherever an epoch or a radius is given."""

import typing

import numpy as np
import pytest
from hypothesis import given, strategies

import gracejax as gj
from gracejax import InputError
from gracejax.gravity.surface import gaussian_weights
from gracejax.io.configuration import load_settings
from gracejax.settings.base import all_commands


def holds(annotation, kind):
    return annotation is kind or any(holds(part, kind) for part in typing.get_args(annotation))


@pytest.mark.parametrize("command", all_commands().values(), ids=all_commands())
def test_no_setting_but_a_switch_takes_true(command):
    for name, field in command.model_fields.items():
        if not holds(field.annotation, bool):
            key = field.alias or name
            for value in (True, np.False_, [1.0, True, 2.0], [(True, 3.0)]):
                with pytest.raises(InputError, match=f"{key} is no switch"):
                    command(**{key: value})


def test_the_error_names_the_line_of_the_file(tmp_path):
    (tmp_path / "run.toml").write_text('files = ["a.gfc"]\ngaussian = true\n')
    with pytest.raises(InputError, match="line 2: gaussian is no switch"):
        load_settings(all_commands()["mass"], tmp_path / "run.toml", {})


@pytest.mark.parametrize("path", ["~data/day.txt", "~", "loop/a"])
def test_an_odd_path_is_no_such_file(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "gone"))
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="no such file"):
        gj.commands.recover(path)


@given(strategies.dates(np.datetime64("1990-01-01").item(), np.datetime64("2060-01-01").item()))
def test_a_date_in_another_count_is_no_gps_second(date):
    mjd = date.toordinal() - 678576
    for number in (mjd, mjd + 0.25, mjd + 2400000.5, date.year, int(f"{date:%Y%m%d}")):
        with pytest.raises(InputError, match="a number is GPS seconds"):
            gj.frames.gps_seconds(number)
    seconds = gj.frames.gps_seconds(f"MJD {mjd}")
    assert gj.frames.gps_seconds(seconds) == seconds == (mjd - 51544.5) * 86400


def test_every_start_goes_by_that_rule():
    gravity = [gj.forces.StaticGravity(gj.gravity.bundled_field(2))]
    with pytest.raises(InputError, match="MJD 58849"):
        gj.propagate(gravity, [7e6, 0, 0, 0, 7500, 0], 58849, 600)
    with pytest.raises(InputError, match="MJD 58849"):
        gj.Arc(58849.0, [gj.Satellite("A", np.ones((2161, 6)))])


@given(strategies.floats(1, 2999))
def test_a_filter_radius_in_km_is_refused_with_the_unit(radius):
    for make in (gj.mass.Filter, lambda half_width: gaussian_weights(60, half_width)):
        with pytest.raises(InputError, match="Python takes metres"):
            make(radius)

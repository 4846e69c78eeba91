import gzip

import numpy as np
import pyshtools
import pytest

from gracejax import DataWarning, InputError, read_gravity_field
from gracejax.gravity import bundled_field
from gracejax.io import write_gravity_field


@pytest.fixture
def written(tmp_path):
    field = bundled_field(8).with_sigmas(np.tril(np.full((2, 9, 9), 1e-12)))
    write_gravity_field(tmp_path / "field.gfc", field, "a name")
    return field, tmp_path / "field.gfc"


def test_a_written_field_comes_back_bit_for_bit_and_pyshtools_reads_it(written):
    field, path = written
    back = read_gravity_field(path)
    np.testing.assert_array_equal(back.coefficients, field.coefficients)
    np.testing.assert_array_equal(back.c_sigma, field.c_sigma)
    assert (back.gm, back.radius, back.tide_system) == (field.gm, field.radius, "zero_tide")
    np.testing.assert_array_equal(pyshtools.shio.read_icgem_gfc(str(path))[0], field.coefficients)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: ("Förste\n" + text.replace("e-", "D-").replace(" ", "\t")).encode("latin-1"),
        lambda text: text.upper().encode("utf-8-sig"),
    ],
)
def test_files_as_people_save_them(written, save):
    field, path = written
    path.write_bytes(save(path.read_text()))
    np.testing.assert_array_equal(read_gravity_field(path).coefficients, field.coefficients)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], r"line 58.*cut"),
        (lambda text: text[:-4], r"line 58.*ends inside"),
        (lambda text: text.replace("-4.8416", "x4.8416"), r"line 17.*number"),
        (lambda text: text + text.splitlines()[-1] + "\n", "line 59.*twice"),
        (lambda text: text.replace("radius", "r"), "lacks radius"),
        (lambda text: text.replace("end_of_head", ""), "end_of_head"),
        (lambda text: text.replace("max_degree              8", "max_degree 99999"), "limit"),
    ],
)
def test_damage_is_named_with_its_line(written, damage, message):
    path = written[1]
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=message):
        read_gravity_field(path)


def test_a_file_cut_between_lines_warns(written):
    path = written[1]
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-3]))
    with pytest.warns(DataWarning, match="ends at degree 8, order 5"):
        read_gravity_field(path)


def test_format_1_terms_match_orekit(data):
    table = np.genfromtxt(data("oracle/eigen-6s-at-epochs.csv"), delimiter=",", names=True, dtype=None)
    for date in np.unique(table["date"]):
        rows = table[table["date"] == date]
        field = read_gravity_field(data("gravity/time-variable/eigen-6s.gfc.gz"), date, 60)
        found = np.asarray(field.coefficients)[:, rows["degree"], rows["order"]]
        np.testing.assert_allclose(found, [rows["c"], rows["s"]], rtol=0, atol=1e-18)


def periodic(path):
    """The periodic terms of C20 on 1986-07-01, straight from the lines of the file."""
    total, day = 0.0, np.datetime64("1986-07-01")
    for key, *words in (
        line.split() for line in path.read_text("latin-1").splitlines() if line[:4] in ("acos", "asin")
    ):
        begin, end = (np.datetime64(f"{word[:4]}-{word[4:6]}-{word[6:8]}") for word in words[6:8])
        if words[:2] == ["2", "0"] and begin <= day < end:
            years = (day - begin).astype(float) / 365.25
            total += float(words[2]) * getattr(np, key[1:])(2 * np.pi * years / float(words[8]))
    return total


def test_format_2_terms_count_from_the_start_of_their_span(data):
    path = data("gravity/time-variable/EIGEN-6S4-v2-truncated")
    wanted = -4.84165430707e-04 + 2.24347107494e-11 * 181 / 365.25  # the span from 1986-01-01
    assert float(read_gravity_field(path, "1986-07-01").c[2, 0]) == pytest.approx(
        wanted + periodic(path), abs=1e-18
    )
    with pytest.raises(InputError, match="Give an epoch"):
        read_gravity_field(path)
    with pytest.raises(InputError, match="valid from 1950-01-01"):
        read_gravity_field(path, "1940-01-01")


@pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
def test_unusual_files(data):
    fields = {path.name: read_gravity_field(path, "2002-03-01") for path in data("gravity/unusual").iterdir()}
    assert fields["unnormalized_coefficients.gfc"].c[2, 0] == pytest.approx(-0.484165371736e-3 / np.sqrt(5))
    assert fields["jgm85f01.truncated"].gm == 4.28283763830e13
    assert fields["dummy_unknown_tide_icgem"].tide_system == "unknown"
    drifted = -0.484165270522e-3 + 0.116275500000e-10 * -945 / 365.25
    assert fields["g007_eigen_05c_coef"].c[2, 0] == pytest.approx(drifted, abs=1e-18)

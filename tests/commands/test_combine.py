"""`combine` on made-up normals and fields, against dense least squares and known noise, and on three real centers."""

import dataclasses
import gzip
import re

import numpy as np
import pytest

import gracejax as gj
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.io.fields import sinex
from gracejax.io.fields.sinex_normals import read_sinex_normals
from gracejax.io.normals_file import read_normals, write_normals
from gracejax.recovery.field_normals import FieldNormals

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
NUMBERING, FIELD = gj.gravity.Numbering(2, 4), gj.gravity.bundled_field(6)
START, MONTH, YEAR = gj.frames.gps_seconds("2020-01-01"), 30 * 86400, 365.25 * 86400
LOW = NUMBERING.index[1] <= 3


def combine(*inputs, out, **flags):
    return gj.commands.combine(*inputs, **{"report": False} | flags, out=out)


def estimate(folder):
    field = gj.read_gravity_field(folder / "solution.gfc", START).with_max_degree(6)
    parts = field.coefficients - FIELD.coefficients, np.array([field.c_sigma, field.s_sigma])
    return [np.asarray(NUMBERING.pack(part)) for part in parts]


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """Fourteen months about different fields, of which the fourth is three times as noisy as it says.

    The rows are those of one adjustment of all, with a trend and annual terms to degree 3.
    """
    folder, random, rows = tmp_path_factory.mktemp("months"), np.random.default_rng(0), []
    truth = 1e-10 * random.normal(size=NUMBERING.size + 3 * LOW.sum())
    for month in range(14):
        years = (month + np.linspace(0, 1, 2001)[1::2]) * MONTH / YEAR
        means = np.mean([years, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)], axis=1)
        design = 1e11 * random.normal(size=(400, NUMBERING.size))
        whole = np.hstack([design, *(mean * design[:, LOW] for mean in means)])
        observed = whole @ truth + random.normal(size=400) * (3 if month == 3 else 1)
        rows.append(np.c_[whole, observed])
        shift = 1e-10 * random.normal(size=NUMBERING.size)
        reduced = observed - design @ shift
        equations = NormalEquations(design.T @ design, design.T @ reduced, reduced @ reduced, 407, 7)
        span = START + month * MONTH, START + (month + 1) * MONTH
        normals = FieldNormals(equations, NUMBERING, FIELD.plus(NUMBERING.unpack(shift)), *span)
        write_normals(folder / f"{month:02}.h5", normals)
    return sorted(folder.iterdir()), np.array(rows)


@pytest.fixture(scope="module")
def as_sinex(months, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sinex")
    for file in months[0]:
        combine(file, iterations=1, sinex=True, out=folder / file.stem)
        (folder / f"{file.stem}.snx.gz").write_bytes(
            gzip.compress((folder / file.stem / "normals.snx").read_bytes())
        )
    return folder


@pytest.mark.parametrize("form", ["saved", "sinex", "both"])
def test_months_give_the_terms_in_time_of_one_adjustment(months, as_sinex, tmp_path, form):
    files, rows = months
    inputs = {"saved": files, "sinex": [as_sinex], "both": [as_sinex / "00.snx.gz", *files[1:]]}[form]
    summary = combine(
        inputs, trend=True, annual=True, variation_degree=3, report=form == "saved", out=tmp_path
    )
    factors = np.array(list(summary["variance_factors"].values()))
    np.testing.assert_allclose(factors, np.where(np.arange(14) == 3, 9, 1), rtol=0.25)
    weighted = np.concatenate(rows / np.sqrt(factors)[:, None, None])
    wanted = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1])[0]
    sigma = np.sqrt(np.diag(np.linalg.inv(weighted[:, :-1].T @ weighted[:, :-1])))
    stored, field = (
        gj.io.read_hdf5(tmp_path / "result.h5"),
        gj.io.read_time_variable_field(tmp_path / "solution.gfc"),
    )
    found = np.concatenate(stored["variation"]["coefficients"][:, *NUMBERING.index[:, LOW]])
    assert (np.abs(found - wanted[21:]) < 1e-3 * sigma[21:]).all()
    np.testing.assert_allclose(stored["other_unknowns"]["sigma"], sigma[21:], rtol=1e-6)
    value = wanted[:21].copy()
    value[LOW] += np.array([0.25, 0, 1]) @ wanted[21:].reshape(3, -1)
    later = field.at(START + YEAR / 4).with_max_degree(6).coefficients - FIELD.coefficients
    assert (np.abs(NUMBERING.pack(later) - value) < 1e-3 * sigma[:21]).all()
    assert field.static.max_degree == (4 if form == "sinex" else 6)


def test_what_a_time_variable_reference_removed_comes_back_in_the_terms(months, tmp_path):
    files, random = months[0], np.random.default_rng(1)
    for file in files:
        normals, removed = read_normals(file), 1e-10 * random.normal(size=NUMBERING.size)
        apriori = normals.apriori.plus(-NUMBERING.unpack(removed))
        write_normals(
            tmp_path / file.name, dataclasses.replace(normals, apriori=apriori, removed_variation=removed)
        )
    for name, inputs in (("whole", files), ("reduced", [tmp_path / file.name for file in files])):
        combine(inputs, trend=True, annual=True, out=tmp_path / name)
    whole, reduced = (
        gj.io.read_hdf5(tmp_path / name / "result.h5")["variation"] for name in ("whole", "reduced")
    )
    assert (np.abs(reduced["coefficients"] - whole["coefficients"]) <= 1e-3 * whole["sigma"]).all()


def test_terms_in_time_are_refused_where_they_cannot_be_had(months, tmp_path):
    files = months[0]
    combine(files, trend=True, out=tmp_path / "trend")
    for inputs, flags, message in (
        (tmp_path / "trend", {"annual": True}, "terms in time already"),
        (files[:2], {"trend": True, "annual": True}, "undetermined. Add months"),
        (files, {"trend": True, "variation_degree": 5}, "degrees 2 to 4"),
        (files, {"variation_degree": 3}, "needs --trend"),
    ):
        with pytest.raises(gj.InputError, match=message):
            combine(inputs, **flags, out=tmp_path / "refused")


def without_block(text, name):
    return re.sub(rf"\+SOLUTION/{name}\n.*?\n-SOLUTION/{name}\n", "", text, flags=re.DOTALL)


def with_block_reversed(text, name):
    before, rest = text.split(f"+SOLUTION/{name}\n")
    block, after = rest.split(f"-SOLUTION/{name}\n")
    return f"{before}+SOLUTION/{name}\n{''.join(block.splitlines(True)[::-1])}-SOLUTION/{name}\n{after}"


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text,
        lambda text: without_block(text, "STATISTICS"),
        lambda text: without_block(without_block(text, "NORMAL_EQUATION_VECTOR"), "APRIORI"),
        lambda text: with_block_reversed(text, "APRIORI"),
        lambda text: with_block_reversed(text, "ESTIMATE").replace("\n", "\r\n"),
    ],
)
def test_sinex_gives_the_field_of_its_normals(as_sinex, tmp_path, monkeypatch, edit):
    monkeypatch.setattr(sinex, "_AT_ONCE", 500)
    (tmp_path / "a.snx").write_text(edit((as_sinex / "00/normals.snx").read_text()))
    combine(tmp_path / "a.snx", iterations=1, out=tmp_path / "out")
    (found, found_sigma), (wanted, sigma) = estimate(tmp_path / "out"), estimate(as_sinex / "00")
    assert (np.abs(found - wanted) < 1e-4 * sigma).all()
    np.testing.assert_allclose(found_sigma, sigma, rtol=1e-6)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        path.name for path in (as_sinex / "00").iterdir()
    } - {"normals.snx"}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: without_block(text, "NORMAL_EQUATION_MATRIX U"), "add --level solutions"),
        (lambda text: without_block(text, "APRIORI"), "lacks SOLUTION/APRIORI"),
        (lambda text: text.replace("    21 SN  ", "    21 STAX"), "such as STAX"),
        (lambda text: text.replace("    21 SN  ", "    21 STAX", 1), "other coefficients than"),
        (lambda text: text.replace("\n    21    21 ", "\n*   21    21 "), "not positive"),
        (lambda text: text.replace("\n    21    21 ", "\n    21    21 x"), "line 170: 'x'"),
        (lambda text: text[:-500], "ends inside a block"),
    ],
)
def test_sinex_that_cannot_be_combined_is_refused(as_sinex, tmp_path, monkeypatch, edit, message):
    monkeypatch.setattr(sinex, "_AT_ONCE", 500)
    text = (as_sinex / "00/normals.snx").read_text()
    message = message.replace("170", str(text.count("\n", 0, text.index("\n    21    21 ")) + 2))
    (tmp_path / "a.snx").write_text(edit(text))
    with pytest.raises(gj.InputError, match=message):
        combine(tmp_path / "a.snx", out=tmp_path / "out")


def test_the_sinex_of_itsg_has_its_matrix_in_our_order(data):
    normals = read_sinex_normals(data("level2/other/ITSG-Grace2018_n96_2008-04_head12.snx"))
    c20, c22 = (normals.numbering.names.index(f"gravity:C(2,{order})") for order in (0, 2))
    assert normals.equations.matrix[c22, c20] == -7.71553518601682e20


@pytest.fixture
def centers(tmp_path):
    """Two months of three centers with white noise of 1, 2 and 3e-12. The last has other constants."""
    random, numbering, truth = (
        np.random.default_rng(0),
        gj.gravity.Numbering(2, 60),
        gj.gravity.bundled_field(60),
    )
    for level, center in enumerate("abc", 1):
        for month in ("2008-01", "2008-02"):
            field = truth.plus(numbering.unpack(level * 1e-12 * random.normal(size=numbering.size)))
            if center == "c":
                field = field.with_tide_system("tide_free").with_constants(3.986004418e14, 6378136.46)
            gj.io.write_gravity_field(tmp_path / center / f"field_{month}.gfc", field)
    return [tmp_path / center for center in "abc"], truth, numbering


def test_centers_get_the_weights_of_their_noise_and_the_mean_gets_its_sigmas(centers, tmp_path):
    folders, truth, numbering = centers
    gj.io.write_gravity_field(folders[0] / "field_2008-03.gfc", truth)
    summary = combine(folders, iterations=30, out=tmp_path / "out")
    assert summary["weights"] == pytest.approx({"a": 36 / 49, "b": 9 / 49, "c": 4 / 49}, abs=0.05)
    assert [row["state"] for row in summary["inputs"]].count("used") == 6
    month = gj.io.read_dated_field(tmp_path / "out/2008-02-01_2008-02-29.gfc")
    error = numbering.pack(month.field.coefficients - truth.coefficients)
    sigma = numbering.pack(np.array([month.field.c_sigma, month.field.s_sigma]))
    assert np.sqrt([np.mean(error**2), np.mean(sigma**2)]) / (6e-12 / 7) == pytest.approx(1, rel=0.1)
    assert month.span[0] == gj.frames.gps_seconds("2008-02") and not month.from_grace
    by_file = combine([folder / "field_2008-01.gfc" for folder in folders[:2]], out=tmp_path / "two")
    assert by_file["weights"] == pytest.approx({"a/field": 0.5, "b/field": 0.5})


def test_fields_that_cannot_be_weighted_are_refused(centers, tmp_path):
    (a, b, c), truth, _ = centers
    (c / "field_2008-01.gfc").write_bytes((a / "field_2008-01.gfc").read_bytes())
    gj.io.write_gravity_field(tmp_path / "undated.gfc", truth)
    gj.io.write_gravity_field(tmp_path / "change_2008-01.gfc", truth.plus(-truth.coefficients))
    for inputs, flags, message in (
        ([a], {}, "--save-normals"),
        ([a, b], {"trend": True}, "--trend needs normal equations"),
        ([a, b], {"level": "normals"}, "holds no normals"),
        ([a, b, c], {}, "the same field"),
        ([a, b, tmp_path / "undated.gfc"], {}, "has no date"),
        ([a, b, tmp_path / "change_2008-01.gfc"], {}, "only changes"),
        ([a, tmp_path / "nowhere"], {}, "no such file"),
    ):
        with pytest.raises(gj.InputError, match=message):
            combine(inputs, **flags, out=tmp_path / "out")


@pytest.mark.slow
def test_the_combination_of_2008_has_less_noise_over_the_ocean_than_its_centers(data, tmp_path):
    inputs = [*data("level2/csr").glob("GSM-2_2008*"), data("level2/jpl"), data("level2/itsg")]
    summary = combine(inputs, report=True, out=tmp_path / "out")
    assert (summary["fields"], summary["max_degree"], list(summary["weights"])) == (
        12,
        96,
        ["JPLEM", "UTCSR", "itsg"],
    )
    assert summary["ocean_noise"] < min(summary["ocean_noise_of_centers"].values())
    with pytest.raises(gj.InputError, match="trends of GRACE are wrong without --tn13"):
        gj.commands.mass(tmp_path / "out", region="greenland", out=tmp_path / "mass")

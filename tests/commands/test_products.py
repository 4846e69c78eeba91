"""What `recover` writes for other programs, from a campaign of two days whose signal reaches far above its degree."""

import dataclasses
import shutil

import georinex
import gravity_toolkit
import numpy as np
import pytest
import xarray
import yaml
from pyproj import Transformer
from scipy import signal

import gracejax as gj
from gracejax.arcs.results import ShortPeriodSeries
from gracejax.commands.gravity import products, run_recover
from gracejax.commands.results import Results
from gracejax.gravity.time_variable import TREND, FieldVariation
from gracejax.io.fields.level2_writer import gsm_name, write_gsm
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.products import write_day
from gracejax.recovery.line_of_sight import line_of_sight_gravity
from gracejax.report.page import Report, Section, new_figure
from gracejax.report.residual_figures import residual_sections
from gracejax.settings.demo import DemoSettings

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
TIME = np.arange(17280) * 5.0


@dataclasses.dataclass
class Flown:
    folder: object
    mission: object
    day: object
    summary: dict
    solution: object

    @property
    def first(self):
        return self.folder / "series/2020-01-01"

    @property
    def orbits(self):
        """The true Earth-fixed states of the first day."""
        environment = gj.frames.environment_at(self.day.start, np.arange(17281) * 5.0, self.mission.rotation)
        return np.array([environment.state_to_earth_fixed(orbit) for orbit in self.day.orbits])[:, :-1]

    def read(self, name):
        """A NetCDF product, and the index of each of its readings on the grid."""
        found = xarray.load_dataset(self.first / name)
        return found, ((found.time.values - np.datetime64("2020-01-01")) / np.timedelta64(5, "s")).astype(int)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder, solutions = tmp_path_factory.mktemp("flown"), []
    case = {"reference_degree": 8, "background": "static"}
    mission = gj.simulation.Simulation(gj.simulation.SimulationOptions(days=2, max_degree=70, **case))
    days = list(mission)
    for day in days:
        write_day(folder, level1b_products(day), day.start, "hdf5", "simulated")

    def write(results, solution, step):
        solutions.append(solution)
        products.write_products(results, solution, step)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_recover, "write_products", write)
        flags = {"max_degree": 8, "iterations": 4, "sinex": True, "report": False, "period": 1}
        summary = gj.commands.recover(folder, **case, **flags, out=folder / "series")
    return Flown(folder, mission, days[0], summary, solutions[0])


def gravity_difference(field, orbits):
    line = orbits[1, :, :3] - orbits[0, :, :3]
    first, second = np.asarray(field.acceleration(orbits[..., :3]))
    return np.sum((second - first) * line, axis=1) / np.linalg.norm(line, axis=1)


@pytest.mark.slow
def test_line_of_sight_gravity_follows_the_truth_from_1_to_15_mhz(flown):
    found, epochs = flown.read("line_of_sight_gravity.nc")
    true = gravity_difference(
        flown.mission.true_field.plus(-flown.mission.reference.coefficients), flown.orbits
    )
    band = signal.butter(6, [1e-3, 15e-3], "bandpass", fs=0.2, output="sos")
    true, whole, estimated = signal.sosfiltfilt(
        band, [true[epochs], found.gravity_difference, found.estimated_gravity_difference]
    )[:, 200:-200]
    assert len(epochs) > 17200 and np.corrcoef(true, whole)[0, 1] >= 0.95
    assert whole @ true / (true @ true) == pytest.approx(1, abs=0.05)
    assert np.corrcoef(true, estimated)[0, 1] < 0.7  # so the residuals bring most of it


@pytest.mark.slow
def test_line_of_sight_gravity_holds_what_varies_in_time(flown):
    solution, start = flown.solution, flown.day.start
    pattern, knots = 1e-10 * np.tril(np.ones((2, 9, 9)), -1), np.linspace(0, 86400, 5)
    series = ShortPeriodSeries(
        start + knots[None], np.multiply.outer([[0, 1, 3, -1, 0]], pattern), np.ones(9)
    )
    trend = FieldVariation((TREND,), 1461 * pattern[None], pattern[None], start, start + 86400)
    varying = dataclasses.replace(solution, short_period=series, variation=trend)
    (plain,), (found,) = map(line_of_sight_gravity, (solution, varying))
    share = 2 + np.interp(TIME, knots, [0, 1, 3, -1, 0])
    wanted = (share * gravity_difference(gj.GravityField(*pattern), flown.orbits))[4:-4]
    added = found.values["gravity_difference"] - plain.values["gravity_difference"]
    np.testing.assert_allclose(added, wanted, atol=1e-4 * np.abs(wanted).max())


@pytest.mark.slow
def test_georinex_reads_the_fitted_orbits_and_no_later_run_takes_them_for_data(flown):
    for name, number, true in zip("CD", ("L64", "L65"), flown.orbits[:, ::6], strict=True):
        path = flown.first / f"fitted_orbits/2020-01-01_{name}.sp3"
        found = georinex.load(path)
        assert found.sv.values.tolist() == [number] and found.Nepoch == 2880
        assert found.time.values[-1] == np.datetime64("2020-01-01T23:59:30")
        np.testing.assert_allclose(1e3 * found.position[:, 0], true[:, :3], atol=0.1)
        np.testing.assert_allclose(0.1 * found.velocity[:, 0], true[:, 3:], atol=2e-4)
        np.testing.assert_allclose(gj.read_level1(path)["zpos"], 1e3 * found.position[:, 0, 2], atol=1e-6)
    assert [file.suffix for file in Catalog([flown.folder], ["GNV1B"]).files(flown.day.start)] == [".h5"]
    assert len(Catalog([path.parent], ["GNV1B"]).files(flown.day.start)) == 2


@pytest.mark.slow
def test_an_orbit_is_absent_where_no_data_determine_it(flown, tmp_path):
    (day,) = flown.solution.days
    known = (TIME >= 3000) & ((TIME < 40000) | (TIME > 50000))
    day = dataclasses.replace(day, has_orbit=np.array([known, 0 * known], bool), is_inline=False)
    with Results(DemoSettings(out=tmp_path, report=False)) as results:
        products.write_products(results, dataclasses.replace(flown.solution, days=[day]), 60)
        files = results.finish({}, {}, None)["files"]
    assert "line_of_sight_gravity.nc" not in files and sum(name.endswith(".sp3") for name in files) == 1
    read = gj.read_level1(tmp_path / "fitted_orbits/2020-01-01_C.sp3")
    np.testing.assert_array_equal(read.gps_time - day.start, TIME[::12][known[::12]])


@pytest.mark.slow
def test_residuals_have_their_times_places_and_axes(flown):
    stored = gj.io.read_hdf5(flown.first / "result.h5")["days"]["2020-01-01"]
    rates, epochs = flown.read("range_rate_residuals.nc")
    np.testing.assert_array_equal(rates.residual, stored["range_rate_residual"][epochs])
    longitude, latitude, _ = Transformer.from_crs(4978, 4979, always_xy=True).transform(
        *flown.orbits.mean(axis=0)[epochs, :3].T
    )
    np.testing.assert_allclose([rates.latitude, rates.longitude], [latitude, longitude], atol=1e-3)

    positions, epochs = flown.read("position_residuals.nc")
    of_d = positions.source.values == positions.sources.split().index("D")
    position, velocity = np.split(flown.day.orbits[1, epochs[of_d]], 2, axis=1)
    normal = np.cross(position, velocity)
    inertial = stored["position_residual"][epochs[of_d] // 60, 1]
    for name, axis in {"along_track": velocity, "cross_track": normal, "radial": position}.items():
        wanted = np.sum(inertial * axis, axis=1) / np.linalg.norm(axis, axis=1)
        np.testing.assert_allclose(
            positions[name][of_d], wanted, atol=3e-4
        )  # the orbit is not quite a circle
    # It starts at the node, and sin(u) sin(i) is the sine of the geocentric latitude.
    argument = np.radians(positions.argument_of_latitude.values[of_d])
    height = position[:, 2] / np.linalg.norm(position, axis=1)
    np.testing.assert_allclose(np.sin(argument) * np.sin(np.radians(89)), height, atol=1e-4)
    assert 0.3 < argument[1] < 0.4 and 1.9 < argument[6] < 2.1


@pytest.mark.slow
def test_the_report_shows_a_burst_where_it_happened(flown):
    (day,), burst = flown.solution.days, np.abs(TIME - 30000) < 8
    x, y, z = flown.orbits.mean(axis=0)[6000, :3]

    def peak(day, title, panel):
        """The place of the largest cell in a panel of the section with this title."""
        sections = residual_sections(dataclasses.replace(flown.solution, days=[day]), "kbr")
        (figure,) = (section.figure for section in sections if title in section.title)
        mesh = [axes for axes in figure.axes if axes.get_title()][panel].collections[0]
        return mesh.get_coordinates()[np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)]

    ranged = dataclasses.replace(day, range_rate_residual=1e-4 * burst)
    radial = np.broadcast_to(burst[::60, None, None] * np.array([0, 0, 1.0]), (288, 2, 3))
    unranged = dataclasses.replace(day, range_rate_weight=0 * TIME, orbit_frame_residual=radial)
    place = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    np.testing.assert_allclose(peak(ranged, "ground track", 0), place, atol=np.radians(3))
    np.testing.assert_allclose(peak(unranged, "ground track", 2), place, atol=np.radians(4))
    _, argument = peak(ranged, "argument of latitude", 0)
    assert np.sin(np.radians(argument)) == pytest.approx(np.sin(place[1]), abs=0.05)


@pytest.mark.slow
def test_the_other_commands_take_the_campaign_and_its_sinex_and_gsm(flown, tmp_path):
    assert [row["days"] for row in flown.summary["periods"]] == [1, 1] and flown.summary["ocean_noise"] > 0
    solution = gj.read_gravity_field(flown.first / "solution.gfc")
    sigma = np.array([solution.c_sigma, solution.s_sigma])
    gj.commands.combine(flown.first / "normals.snx", iterations=1, report=False, out=tmp_path / "one")
    (gsm,) = flown.first.glob("GSM-2_2020001-2020001_*")
    for path in (tmp_path / "one/solution.gfc", gsm):
        assert (
            np.abs(gj.read_gravity_field(path).coefficients - solution.coefficients) <= 0.01 * sigma
        ).all()
    series = shutil.copytree(flown.folder / "series", tmp_path / "moved")
    shutil.copytree(series / "2020-01-01", series / "again", ignore=shutil.ignore_patterns("*.nc", "*.h5"))
    assert gj.commands.inspect(series)["kind"] == "folder"
    assert len(gj.commands.combine(series, report=False, out=tmp_path / "both")["variance_factors"]) == 2
    for command in (gj.commands.mass, gj.commands.mascons):
        summary = command(series, normals=False, report=False, out=tmp_path / command.__name__)
        assert summary["dates"] == ["2020-01-01", "2020-01-02"]


@pytest.mark.parametrize(("given", "written"), [("tide_free", "tide_free"), ("mean_tide", "zero_tide")])
def test_gravity_toolkit_reads_the_gsm_file(tmp_path, given, written):
    sigma = np.asarray(gj.gravity.Numbering(2, 6).unpack(np.linspace(1e-12, 2e-12, 45)))
    field = gj.gravity.bundled_field(6).with_tide_system(given).with_sigmas(sigma)
    span = gj.frames.gps_seconds("2020-12-15"), gj.frames.gps_seconds("2021-01-15")
    write_gsm(path := tmp_path / gsm_name(span, 6), field, span)
    found, wanted = gravity_toolkit.read_GRACE_harmonics(path, 6), field.with_tide_system(written)
    np.testing.assert_allclose([found["clm"], found["slm"]], wanted.coefficients, rtol=1e-11)
    np.testing.assert_allclose([found["eclm"], found["eslm"]], sigma, rtol=1e-4)
    assert (found["start"], found["end"]) == (2459198.5, 2459228.5)
    header = yaml.safe_load(path.read_text().partition("# End of YAML header")[0])["header"]
    assert header["non-standard_attributes"]["mean_equator_radius"]["value"] == field.radius
    ours = gj.io.read_dated_field(path)
    assert (ours.span, ours.field.tide_system, ours.field.gm, ours.from_grace) == (
        span,
        written,
        field.gm,
        False,
    )


@pytest.mark.parametrize(("form", "signature"), [("svg", b"<svg"), ("pdf", b"%PDF")])
def test_figures_are_saved_as_vector_files_even_without_a_page(tmp_path, form, signature):
    def report():
        (figure := new_figure(2)).subplots().plot([1, 2])
        return Report("", "", sections=[Section("A table", ""), Section("../Lake Été", "", figure)])

    with Results(DemoSettings(out=tmp_path, report=False, vector_figures=form)) as results:
        assert results.finish({}, {}, report)["files"] == [
            "config.toml",
            f"figures/01_lake_t.{form}",
            "result.h5",
        ]
    assert signature in (tmp_path / f"figures/01_lake_t.{form}").read_bytes()[:400]

import json
import shutil
import tracemalloc

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
import simulated_water as water

import gracejax as gj
from gracejax.mass import Basin
from gracejax.mass.basins import coverages
from gracejax.mass.ice_sheets import out_to_the_coast
from gracejax.mass.pixels import pixels

EQUAL_AREA = pyproj.Proj(proj="cea", ellps="GRS80")


def area(basin):
    return basin.coverage().ravel() @ pixels().area


def box_area(width, south, north):
    x, y = EQUAL_AREA([1.0, 1.0], [south, north])
    return width * x[0] * (y[1] - y[0])


def write(path, *features):
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
        }
        for properties, ring in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


NORTH = np.c_[np.arange(-180.0, 181, 30), np.full(13, 75)]
CAP = box_area(360, 75, 90)
ALONG_THE_SOUTH = np.c_[np.r_[np.arange(-180.0, 180, 20), 179.999], np.full(19, -50)]
OVER_THE_DATE_LINE = np.array([[172, 0], [178, 0], [-176, 0], [-176, 30], [178, 30], [172, 30]], float)


@pytest.mark.parametrize(
    ("rings", "expected"),
    [
        ([water.box(175, 185, 0, 30)], box_area(10, 0, 30)),
        ([OVER_THE_DATE_LINE], box_area(12, 0, 30)),
        ([water.box(-178, 178, -10, 25)], box_area(356, -10, 25)),
        ([water.box(-178, 178, -10, 25)[::-1]], box_area(356, -10, 25)),
        ([water.box(-180, 180, -30, 90)], box_area(360, -30, 90)),
        ([np.r_[ALONG_THE_SOUTH, [[179.999, 90], [-180, 90]]]], box_area(360, -50, 90)),
        ([np.c_[np.arange(-175.0, 180, 10), np.full(36, -70)]], box_area(360, -90, -70)),
        ([NORTH[:-1]], CAP),
        ([NORTH[::-1]], CAP),
        ([NORTH + np.array([180, 0])], CAP),
        ([water.box(-180, 180, 75, 90)], CAP),
        ([NORTH * [1, 0.4], NORTH], box_area(360, 30, 75)),
        ([water.box(10.1, 23.3, 41.2, 49.9)], box_area(13.2, 41.2, 49.9)),
    ],
)
def test_outlines_have_their_area_on_the_ellipsoid(rings, expected):
    assert area(Basin("", [rings])) == pytest.approx(expected, rel=4e-3 if expected < 1e12 else 1e-3)


def test_named_regions_follow_the_coast_and_add_up():
    areas = {name: area(Basin.named(name)) for name in ("greenland", "antarctica", "ocean", "land")}
    assert areas["ocean"] + areas["land"] == pytest.approx(box_area(360, -90, 90), rel=1e-6)
    assert areas["ocean"] == pytest.approx(361.9e12, rel=0.01)
    assert areas["antarctica"] == pytest.approx(14.0e12, rel=0.03)
    greenland = Basin.named("greenland").coverage()
    for latitude, longitude, share in (
        (64.2, -51.2, 1),
        (77.5, -69.2, 1),
        (80, -80, 0),
        (65, -19, 0),
        (67, -65, 0),
    ):
        assert greenland[int(2 * (90 - latitude)), int(2 * (longitude + 180))] == share


def test_only_basins_that_make_up_an_ice_sheet_go_out_to_the_coast(data):
    drainage = gj.io.read_basins(data("level2/other/basins_AIS.json.gz"))
    south = Basin("south", [[water.box(-75, -10, 58, 77)]])
    for basins, expected in (
        ([*drainage, south], [True] * len(drainage) + [False]),
        (drainage[:3], [False] * 3),
    ):
        shares, grown = out_to_the_coast(basins, coverages(basins))
        assert grown.tolist() == expected
        assert not (shares - coverages(basins))[~grown].nnz
    total = out_to_the_coast(drainage, coverages(drainage))[0].sum(axis=0) @ pixels().area
    assert total == pytest.approx(area(Basin.named("antarctica")), rel=0.005)


def test_many_rings_take_the_memory_of_one():
    islands = [[water.box(x, x + 1, y, y + 1)] for x in range(0, 100, 2) for y in range(0, 60, 2)]
    pixels()
    tracemalloc.start()
    shares = coverages([Basin("islands", islands)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shares.sum() == 4 * 1500 and peak < 50e6


def test_shapefiles_and_geopackages_open_like_geojson_in_any_projection(tmp_path):
    ring = np.c_[np.arange(-180.0, 180), -75 + 3 * np.sin(np.radians(np.arange(360)))]
    sector = shapely.get_coordinates(shapely.segmentize(shapely.box(160, -80, 200, -70), 1))
    expected = [area(Basin("", [[each]])) for each in (ring, sector)]
    polar = pyproj.Transformer.from_crs(4326, 3031, always_xy=True).transform
    shapes = shapely.to_wkb([shapely.Polygon(np.c_[polar(*each.T)]) for each in (ring, sector)])
    for name in ("shape/basins.shp", "basins.gpkg"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        names = np.array(["Süd", None], object)
        pyogrio.raw.write(
            tmp_path / name, shapes, [names], ["BASIN_NAME"], geometry_type="Polygon", crs="EPSG:3031"
        )
    shutil.make_archive(tmp_path / "basins", "zip", tmp_path / "shape")
    for name in ("shape/basins.shp", "basins.gpkg", "basins.zip"):
        basins = gj.io.read_basins(tmp_path / name)
        assert [basin.name for basin in basins] == ["Süd", "basin 2"]
        np.testing.assert_allclose([*map(area, basins)], expected, rtol=2e-3)
    assert gj.commands.inspect(tmp_path / "basins.gpkg")["records"] == 2

    (tmp_path / "shape/basins.prj").unlink()
    with pytest.raises(gj.InputError, match=r"not in degrees.*\.prj"):
        gj.io.read_basins(tmp_path / "shape/basins.shp")
    (tmp_path / "shape/basins.shx").unlink()
    with pytest.raises(gj.InputError, match=r"needs its \.shx"):
        gj.io.read_basins(tmp_path / "shape/basins.shp")
    pyogrio.raw.write(
        tmp_path / "basins.gpkg", shapes, [], [], layer="more", geometry_type="Polygon", crs="EPSG:3031"
    )
    with pytest.raises(gj.InputError, match="2 layers of polygons: basins, more"):
        gj.io.read_basins(tmp_path / "basins.gpkg")


def test_bad_outlines_are_named(tmp_path):
    path = tmp_path / "basins.json"
    with pytest.raises(gj.InputError, match=r"feature 2 \(Ob\) is not in degrees"):
        gj.io.read_basins(
            write(path, ({}, water.box(0, 9, 0, 9)), ({"name": "Ob"}, water.box(50, 60, 70, 100)))
        )
    with pytest.warns(gj.DataWarning, match="long way round"):
        gj.io.read_basins(write(path, ({}, water.box(175, -175, 0, 9))))
    with pytest.raises(gj.InputError, match="encloses no area"):
        coverages(gj.io.read_basins(write(path, ({}, water.box(5, 5, 0, 9)))))
    path.write_text('{"type": "Point", "coordinates": [1, 2]}')
    with pytest.raises(gj.InputError, match="no Polygon"):
        gj.io.read_basins(path)


def test_every_basin_keeps_a_name_and_a_series_of_its_own(static, tmp_path):
    names = [None, "all basins", "ocean", "twin", "twin\0", " ", "twin (4)", *(f"<b>{i}" for i in range(8))]
    path = write(
        tmp_path / "b.json",
        *(({"name": name}, water.box(5 * i, 5 * i + 10, 40, 50)) for i, name in enumerate(names)),
    )
    change = water.coefficients(water.with_ocean(0.1 * water.LAND), 8)
    gj.io.write_gravity_field(tmp_path / "month.gfc", gj.gravity.bundled_field(8).plus(change))
    basins = gj.commands.mass(
        tmp_path / "month.gfc", subtract=static, basins=path, region="ocean", out=tmp_path / "out"
    )["basins"]
    assert list(basins)[:9] == [
        *("ocean", "all basins", "basin 1", "all basins (2)", "ocean (3)"),
        *("twin (4) (4)", "twin (5)", "basin 6", "twin (4)"),
    ]
    assert basins["all basins"]["area"] == pytest.approx(
        box_area(80, 40, 50), rel=1e-3
    )  # overlaps count once
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<svg") == len(names) and "<b>7" not in page

"""Basin outlines in GeoJSON, shapefiles and GeoPackages."""

import dataclasses
import json
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gracejax.errors import DataWarning, InputError
from gracejax.io.text import PathLike, decode, read_bytes
from gracejax.mass.basins import Basin, turns_at_date_line

_GIS_SUFFIXES = (".shp", ".zip", ".gpkg")
_PROJECTED_STEP = 20e3  # m; a straight edge in a projection is a curve in degrees
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f\ud800-\udfff]")  # no file of results can hold these
_ROUNDING = 1e-6  # degrees beyond a pole

Feature = tuple[Mapping[str, Any], Mapping[str, Any] | None]  # properties and geometry, as in GeoJSON


def read_basins(path: PathLike) -> list[Basin]:
    """Read the polygons of a GeoJSON file, a shapefile (also zipped) or a GeoPackage as basins.

    Outlines in a projection are brought to longitude and latitude. Each basin is named by its feature's property
    `name`, or else by the first whose key holds that word, or else by its number.
    """
    features, system = (_read_gis if Path(path).suffix.lower() in _GIS_SUFFIXES else _read_geojson)(
        Path(path)
    )
    if not features:
        raise InputError(f"{path} holds no features. Give a file of polygons.")
    to_degrees = _transformer(system, path) if system else None
    basins = []
    for number, (properties, geometry) in enumerate(features, 1):
        name = _name(properties) or f"basin {number}"
        try:
            polygons = _polygons(geometry)
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            polygons = []
        if not polygons:
            raise InputError(
                f"{path}: feature {number} ({name}) is no Polygon or MultiPolygon with numbers for coordinates. "
                "Correct or remove it."
            )
        if to_degrees:
            polygons = [[to_degrees(ring) for ring in rings] for rings in polygons]
        _check([ring for rings in polygons for ring in rings], f"{path}: feature {number} ({name})")
        basins.append(Basin(name, polygons))
    return with_distinct_names(basins)


def with_distinct_names(basins: Sequence[Basin], taken: Collection[str] = ()) -> list[Basin]:
    """The basins, with its number after the name of each that shares it with another, or whose name is taken."""
    counts = Counter([*taken, *(basin.name for basin in basins)])
    result = []
    for number, basin in enumerate(basins, 1):
        name = basin.name
        if counts[name] > 1:
            while counts[name]:
                name = f"{name} ({number})"
            counts[name] = 1
        result.append(dataclasses.replace(basin, name=name))
    return result


def _read_geojson(path: Path) -> tuple[list[Feature], str | None]:
    """The features, and the reference system that a file from before RFC 7946 may name."""
    text = decode(read_bytes(path))
    try:
        content = json.loads(text)
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        system = (content.get("crs") or {}).get("properties", {}).get("name")
        return [(dict(each.get("properties") or {}), each.get("geometry", each)) for each in features], system
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not JSON ({error.msg}). Give GeoJSON, a shapefile (.shp or .zip) or a "
            "GeoPackage (.gpkg)."
        ) from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{path} is JSON, but not GeoJSON. Give a collection of features, or one.") from None


def _read_gis(path: Path) -> tuple[list[Feature], str | None]:
    import pyogrio  # slow to import

    if not path.is_file():
        raise InputError(f"{path}: No such file. Give the path of a readable file.")
    source = path.resolve()
    try:
        layers = [
            name for name, kind in pyogrio.list_layers(source) if "Polygon" in str(kind) or kind == "Unknown"
        ]
        if len(layers) != 1:
            raise InputError(
                f"{path} holds {len(layers)} layers of polygons{': ' * bool(layers)}{', '.join(layers)}. Export the "
                "one with the basins alone."
            )
        about, _, shapes, columns = pyogrio.raw.read(source, layer=layers[0], force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Get it again; a shapefile needs its .shx, .dbf and .prj beside it."
        ) from None
    geometries = [
        shape and shape.__geo_interface__ for shape in shapely.from_wkb(shapes, on_invalid="ignore")
    ]
    records = [
        {key: column[row] for key, column in zip(about["fields"], columns, strict=True)}
        for row in range(len(geometries))
    ]
    return list(zip(records, geometries, strict=True)), about["crs"]


def _transformer(system: str, path: PathLike) -> Any:
    """A function from a ring in that reference system to one in longitude and latitude."""
    import pyproj  # slow to import

    try:
        source = pyproj.CRS(system)
        transform = pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{path}: its reference system is not known. Export the outlines in WGS 84."
        ) from None

    def to_degrees(ring: np.ndarray) -> np.ndarray:
        if source.is_projected and len(ring) > 2 and np.abs(ring).max() < 1e9:
            ring = shapely.get_coordinates(shapely.segmentize(shapely.LinearRing(ring), _PROJECTED_STEP))
        return np.column_stack(transform(*ring.T))

    return to_degrees


def _name(properties: Mapping[str, Any]) -> str:
    keys = sorted((key for key in properties if "name" in key.lower()), key=lambda key: key.lower() != "name")
    given = (properties[key] for key in keys if properties[key] is not None)
    texts = (" ".join(_CONTROL.sub(" ", str(value)).split()) for value in given if value == value)  # no NaN
    return next(filter(None, texts), "")


def _polygons(geometry: Any) -> list[list[np.ndarray]]:
    if geometry["type"] == "GeometryCollection":
        parts = [part for part in geometry["geometries"] if part["type"].endswith("Polygon")]
        return [polygon for part in parts for polygon in _polygons(part)]
    outlines = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}[
        geometry["type"]
    ]
    return [[np.array(ring, float)[:, [0, 1]] for ring in rings] for rings in outlines if rings]


def _check(rings: Sequence[np.ndarray], feature: str) -> None:
    if not (np.abs(np.concatenate(rings)) <= np.array([360, 90]) + _ROUNDING).all():
        raise InputError(
            f"{feature} is not in degrees of longitude and latitude, in that order. Export the outlines in WGS 84, "
            "or put a shapefile's .prj beside it."
        )
    for ring in rings:
        length = np.abs(np.roll(ring[:, 0], -1) - ring[:, 0])
        if ((length > 270) & (length < 359.99)).any() and not turns_at_date_line(ring).any():
            warnings.warn(
                f"{feature} has an edge of {length.max():g} degrees, which goes the long way round the Earth. To "
                "cross the date line, write longitudes beyond 180.",
                DataWarning,
                stacklevel=3,
            )
            return

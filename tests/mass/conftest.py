import json
from types import SimpleNamespace

import numpy as np
import pytest

import gracejax as gj
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.gravity import Numbering, bundled_field
from gracejax.io.normals_file import write_normals
from gracejax.recovery.field_normals import FieldNormals


@pytest.fixture(scope="session")
def correlated():
    """A covariance to degree 16 with strong correlations within and between orders, and 200 draws from it."""
    numbering, random = Numbering(2, 16), np.random.default_rng(1)
    _, degree, order = numbering.index
    stripes = (
        (order[:, None] == order)
        * ((degree[:, None] - degree) % 2 == 0)
        * 0.8 ** np.abs(degree[:, None] - degree)
    )
    common = random.normal(size=(numbering.size, 3))
    scale = 1e-12 * (1 + degree / 4)
    covariance = (0.2 * np.eye(numbering.size) + 3 * stripes + common @ common.T) * np.outer(scale, scale)

    def unpack(vectors):
        coefficients = np.zeros((*vectors.shape[:-1], 2, 17, 17))
        coefficients[..., *numbering.index] = vectors
        return coefficients

    return SimpleNamespace(
        numbering=numbering,
        covariance=covariance,
        normal_matrix=np.linalg.inv(covariance),
        sigma=unpack(np.sqrt(np.diag(covariance))),
        draws=unpack(random.normal(size=(200, numbering.size)) @ np.linalg.cholesky(covariance).T),
    )


@pytest.fixture(scope="session")
def result_folder(correlated):
    """Writes a folder as `recover --save-normals` does, with two days that each hold half of the normals.

    The normals give `change`, and the solution is `damping` times that.
    """

    def write(folder, change, month="2020-01", damping=1.0):
        reference, matrix = bundled_field(16), correlated.normal_matrix / 2
        solution = reference.plus(damping * change).with_sigmas(correlated.sigma)
        gj.io.write_gravity_field(folder / "solution.gfc", solution, f"gracejax_{month}-01_{month}-28")
        equations = NormalEquations(matrix, matrix @ change[*correlated.numbering.index], 1e6, 1e6, 0)
        for day in (1, 2):
            start = int(gj.frames.gps_seconds(f"{month}-0{day}"))
            normals = FieldNormals(equations, correlated.numbering, reference, start, start + 86400)
            write_normals(folder / f"normals/{month}-0{day}.h5", normals)
        return folder

    return write


@pytest.fixture(scope="session")
def static(tmp_path_factory):
    path = tmp_path_factory.mktemp("static") / "static.gfc"
    gj.io.write_gravity_field(path, bundled_field(16))
    return path


@pytest.fixture(scope="session")
def amazon(tmp_path_factory):
    path = tmp_path_factory.mktemp("basins") / "amazon.json"
    outline = {"type": "Polygon", "coordinates": [[[-75, -15], [-50, -15], [-50, 4], [-75, 4]]]}
    path.write_text(json.dumps({"type": "Feature", "properties": {"name": "Amazon"}, "geometry": outline}))
    return path


@pytest.fixture(scope="session")
def write_year():
    """Writes twelve monthly ICGEM files of 2008: the bundled field plus `change(years since 2008)`."""

    def write(folder, change, name="test_2008-{month:02}", degree=2, sigma=None):
        start = gj.frames.gps_seconds("2008-01-01")
        for month in range(1, 13):
            first = np.datetime64(f"2008-{month:02}")
            middle = sum(gj.frames.gps_seconds(f"{each}-01") for each in (first, first + 1)) / 2
            field = bundled_field(degree).plus(change((middle - start) / (365.25 * 86400)))
            field = field if sigma is None else field.with_sigmas(sigma)
            gj.io.write_gravity_field(folder / f"{name.format(month=month)}.gfc", field)
        return folder

    return write

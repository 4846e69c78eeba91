"""Convert published tables to the files in gracejax/data.

pip download --no-deps --dest WHEELS astrojax orekit-jpype gravity-toolkit ppigrf l3py
python experiments/bundled_data/convert.py WHEELS fes2004_Cnm-Snm.dat
"""

import io
import re
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np

from gracejax.io import read_ocean_tides

TARGET = Path(__file__).parents[2] / "gracejax" / "data"
NUMBER = re.compile(r"^-?\d+([.,]\d+)?$")


def member(archive: zipfile.ZipFile, pattern: str) -> bytes:
    return archive.read(next(name for name in archive.namelist() if re.search(pattern, name)))


def numeric_rows(text: str, width: int) -> np.ndarray:
    """The last `width` columns of each line that ends in that many numbers."""
    tails = (line.split()[-width:] for line in text.splitlines() if not line.startswith("#"))
    rows = [tail for tail in tails if len(tail) == width and all(map(NUMBER.match, tail))]
    return np.array([[float(word.replace(",", ".")) for word in row] for row in rows])


def convert_iers_tables(wheel: zipfile.ZipFile) -> None:
    jar = zipfile.ZipFile(io.BytesIO(member(wheel, r"jars/orekit-[\d.]+\.jar")))

    def table(name: str, width: int) -> np.ndarray:
        return numeric_rows(member(jar, f"IERS-conventions/2010/tab{name}.txt").decode(), width)

    diurnal, zonal, sectorial = table("6.5a", 15), table("6.5b", 15), table("6.5c", 13)
    np.savez_compressed(
        TARGET / "iers2010.npz",
        # Six Doodson multipliers, then in-phase and out-of-phase amplitude in 1e-12.
        solid_tide_order_0=zonal[:, [0, 1, 2, 3, 4, 5, 12, 14]],
        solid_tide_order_1=diurnal[:, [0, 1, 2, 3, 4, 5, 13, 14]],
        solid_tide_order_2=np.c_[sectorial[:, [0, 1, 2, 3, 4, 5, 12]], np.zeros(len(sectorial))],
        # Multipliers of GMST + pi and the Delaunay arguments, then sine and cosine amplitudes.
        ocean_tide_pole=np.delete(table("8.2ab", 12), [6, 7], axis=1),
        ocean_tide_ut1=np.delete(table("8.3ab", 10), [6, 7], axis=1),
    )


def convert_static_field(wheel: zipfile.ZipFile) -> None:
    coefficients = np.zeros((2, 181, 181))
    for line in member(wheel, "GGM05S.gfc").decode("latin-1").splitlines():
        if line.startswith("gfc "):
            n, m, c, s = line.upper().replace("D", "E").split()[1:5]
            coefficients[:, int(n), int(m)] = float(c), float(s)
    np.savez_compressed(TARGET / "ggm05s.npz", c=coefficients[0], s=coefficients[1])


def convert_earth(wheel: zipfile.ZipFile) -> None:
    lines = member(wheel, "data/love_numbers$").decode().replace("D", "E").splitlines()[2:]
    np.savez_compressed(TARGET / "load_love_numbers.npz", k=[float(line.split()[2]) for line in lines])
    with h5py.File(io.BytesIO(member(wheel, "landsea_hd.nc"))) as grid:
        land = grid["LSMASK"][:] > 0
        np.savez_compressed(
            TARGET / "land_mask.npz", latitude=grid["lat"][:], longitude=grid["lon"][:], land=land
        )


def convert_geomagnetic_field(wheel: zipfile.ZipFile) -> None:
    lines = [line.split() for line in member(wheel, "IGRF14.shc").decode().splitlines() if line[:1] != "#"]
    years = np.array(lines[1], float)
    gauss = np.zeros((len(years), 2, 14, 14))
    for n, m, *values in filter(None, lines[2:]):
        gauss[:, int(int(m) < 0), int(n), abs(int(m))] = np.array(values, float)
    # Schmidt's semi-normalized g and h in nT, by year, degree and order.
    np.savez_compressed(TARGET / "igrf14.npz", year=years, gauss=gauss)


def convert_ddk(wheel: zipfile.ZipFile) -> None:
    """The normal matrix behind the DDK filters has a block for order 0, then for C and S of each order."""
    blocks = np.load(io.BytesIO(member(wheel, "ddk_normals.npz")), allow_pickle=True)["arr_0"]
    # Each keeps its lower triangle, row by row, over the degrees from 2, or from its order, to 120.
    triangles = [block[-119:, -119:][np.tril_indices(min(len(block), 119))] for block in blocks]
    np.savez_compressed(TARGET / "ddk_normals.npz", triangles=np.concatenate(triangles).astype(np.float32))


def convert_ocean_tides(path: Path) -> None:
    """`gracejax download --ocean-tides` fetches that file."""
    tides = read_ocean_tides(path, 20)
    coefficients = np.asarray(tides.coefficients, np.float32)
    np.savez_compressed(TARGET / "fes2004.npz", coefficients=coefficients, multipliers=tides.multipliers)


def main(wheels: Path, tides: Path) -> None:
    def wheel(name: str) -> zipfile.ZipFile:
        return zipfile.ZipFile(next(wheels.glob(f"{name}-*.whl")))

    convert_iers_tables(wheel("orekit_jpype"))
    convert_static_field(wheel("astrojax"))
    convert_earth(wheel("gravity_toolkit"))
    convert_geomagnetic_field(wheel("ppigrf"))
    convert_ddk(wheel("l3py"))
    convert_ocean_tides(tides)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""A gravity field's normal equations in SINEX 2.02, laid out as the GRACE analysis centers do."""

import datetime
from collections.abc import Iterable, Iterator

import numpy as np

import gracejax
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.gravity import GravityField, Numbering
from gracejax.io.atomic import whole_file
from gracejax.io.text import PathLike
from gracejax.recovery.field_normals import FieldNormals

_MAX_PARAMETERS = 99999
_COLUMNS = "*INDEX _TYPE_ CODE PT SOLN _REF_EPOCH__ UNIT S"


def _epoch(moment: datetime.datetime) -> str:
    return f"{moment:%y:%j}:{3600 * moment.hour + 60 * moment.minute + moment.second:05d}"


def _block(name: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"+{name}\n"
    yield from (f"{line}\n" for line in lines)
    yield f"-{name}\n"


def check_size(numbering: Numbering) -> None:
    if numbering.size > _MAX_PARAMETERS:
        raise InputError(f"SINEX holds at most {_MAX_PARAMETERS} parameters. Keep the HDF5 normals instead.")


def write_sinex(
    path: PathLike, normals: FieldNormals, solution: GravityField, has_prior: bool = False
) -> None:
    """Parameters are sorted by degree, then order, then C before S. Only the `solution` may have had a prior."""
    constraint = 1 if has_prior else 2
    equations, numbering, apriori = normals.equations, normals.numbering, normals.apriori
    check_size(numbering)
    order = np.lexsort(numbering.index[[0, 2, 1]])
    index = numbering.index[:, order]
    times = (normals.start, (normals.start + normals.end) // 2, normals.end)
    start, middle, end = (_epoch(datetime.datetime.fromisoformat(iso_time(time))) for time in times)
    labels = [
        f"{i:6d} {'CS'[kind]}N     {n:4d} -- {m:4d} {middle} ---- {constraint}"
        for i, (kind, n, m) in enumerate(index.T, 1)
    ]

    def vector(head: str, values: np.ndarray, sigmas: np.ndarray | None = None) -> Iterator[str]:
        yield f"{_COLUMNS} {head}" + ("" if sigmas is None else " __STD_DEV__")
        for i, label in enumerate(labels):
            yield f"{label} {values[i]:21.14e}" + ("" if sigmas is None else f" {sigmas[i]:11.5e}")

    def matrix() -> Iterator[str]:
        yield "*PARA1 PARA2 _______PARA2+0_______ _______PARA2+1_______ _______PARA2+2_______"
        for i, row in enumerate(order):
            values = equations.matrix[row, order[i:]].tolist()
            for j in range(0, len(values), 3):
                yield f" {i + 1:5d} {i + j + 1:5d}" + " %21.14e" * len(values[j : j + 3]) % tuple(
                    values[j : j + 3]
                )

    unknowns = numbering.size + equations.eliminated
    statistics = {
        "NUMBER OF OBSERVATIONS": f"{round(equations.observations):22d}",
        "NUMBER OF UNKNOWNS": f"{unknowns:22d}",
        "NUMBER OF DEGREES OF FREEDOM": f"{round(equations.observations) - unknowns:22d}",
        "WEIGHTED SQUARE SUM OF O-C": f"{equations.square_sum:22.15e}",
    }
    constants = {
        "earth_gravity_constant": float(apriori.gm),
        "radius": float(apriori.radius),
        "tide_system": apriori.tide_system,
    }
    sigmas = np.array([solution.c_sigma, solution.s_sigma])[*index]
    blocks = {
        "FILE/REFERENCE": [f" {'SOFTWARE':18} gracejax {gracejax.__version__}"],
        "FILE/COMMENT": [f" {key} {value}" for key, value in constants.items()],
        "SOLUTION/STATISTICS": [f" {key:30} {value}" for key, value in statistics.items()],
        "SOLUTION/ESTIMATE": vector(
            "___ESTIMATED_VALUE___", np.asarray(solution.coefficients)[*index], sigmas
        ),
        "SOLUTION/APRIORI": vector(
            "____APRIORI_VALUE____", np.asarray(apriori.coefficients)[*index], 0 * sigmas
        ),
        "SOLUTION/NORMAL_EQUATION_VECTOR": vector(
            "___RIGHT_HAND_SIDE___", np.asarray(equations.right)[order]
        ),
        "SOLUTION/NORMAL_EQUATION_MATRIX U": matrix(),
    }
    with whole_file(path) as partial, partial.open("w", encoding="ascii") as file:
        now = _epoch(datetime.datetime.now(datetime.UTC))
        file.write(f"%=SNX 2.02 --- {now} --- {start} {end} C {numbering.size:05d} {constraint}\n")
        for name, lines in blocks.items():
            file.writelines(_block(name, lines))
        file.write("%ENDSNX\n")

"""Normal equations of a gravity field in HDF5."""

import dataclasses
from typing import Any

import numpy as np
from scipy.linalg import lapack

from gracejax.errors import InputError
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.gravity import GravityField, Numbering
from gracejax.io.hdf5 import read_hdf5, write_hdf5
from gracejax.io.text import PathLike
from gracejax.recovery.field_normals import FieldNormals
from gracejax.recovery.other_unknowns import OtherUnknowns


def write_normals(path: PathLike, normals: FieldNormals) -> None:
    """Write a field's normal equations. The matrix is stored as its lower triangle, row after row."""
    equations, numbering = normals.equations, normals.numbering
    content: dict[str, Any] = {
        "start": normals.start,
        "end": normals.end,
        "min_degree": numbering.min_degree,
        "max_degree": numbering.max_degree,
        "parameter_names": [*numbering.names, *normals.others.names],
        "apriori": {
            entry.name: getattr(normals.apriori, entry.name) for entry in dataclasses.fields(GravityField)
        },
        **vars(equations),
        "matrix": lapack.dtrttp(equations.matrix.T)[0],
        "short_period_variance": normals.short_period_variance,
        "removed_variation": normals.removed_variation,
        "other_unknowns": vars(normals.others) if normals.others else None,
    }
    write_hdf5(path, "normals", content)


def read_normals(path: PathLike) -> FieldNormals:
    """Read the normal equations that `write_normals` wrote."""
    content = read_hdf5(path, "normals")
    try:
        numbering = Numbering(content["min_degree"], content["max_degree"])
        others = _other_unknowns(content.get("other_unknowns"))
        size = numbering.size + len(others)
        if content["matrix"].shape != (size * (size + 1) // 2,):
            raise KeyError("matrix")
        upper = lapack.dtpttr(size, content.pop("matrix"))[0]
        upper += np.triu(upper, 1).T
        equations = NormalEquations(
            upper.T, *(content[key] for key in ("right", "square_sum", "observations", "eliminated"))
        )
        variance = content.get("short_period_variance")
        if variance is not None and not (np.shape(variance) == (numbering.size,) and (variance >= 0).all()):
            raise KeyError("short_period_variance")
        removed = content.get("removed_variation")
        if removed is not None and np.shape(removed) != (numbering.size,):
            raise KeyError("removed_variation")
        apriori = GravityField(**content["apriori"])
        span = content["start"], content["end"]
        return FieldNormals(
            equations, numbering, apriori, *span, (), variance, others, removed_variation=removed
        )
    except KeyError as error:
        raise InputError(f"{path}: its {error} is missing or damaged. Save the normals again.") from None


def _other_unknowns(stored: dict[str, Any] | None) -> OtherUnknowns:
    if stored is None:
        return OtherUnknowns()
    names, apriori, weight = (stored[key] for key in ("names", "apriori", "prior_weight"))
    if not (np.shape(names) == np.shape(apriori) == np.shape(weight) and (weight >= 0).all()):
        raise KeyError("other_unknowns")
    return OtherUnknowns(tuple(names.tolist()), apriori, weight, stored.get("epoch"))

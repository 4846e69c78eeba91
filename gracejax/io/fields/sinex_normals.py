"""The normal equations of a SINEX file, in the form in which they combine with saved ones."""

import dataclasses

import numpy as np

from gracejax.errors import InputError
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.gravity import Numbering
from gracejax.io.fields.sinex import read_sinex
from gracejax.io.text import PathLike
from gracejax.recovery.field_normals import FieldNormals, places_in


def read_sinex_normals(path: PathLike) -> FieldNormals:
    """Read the normals of gravity coefficients.

    Without a right-hand side, they are those of the estimate. Without statistics, the estimate counts as one
    observation of each coefficient.
    """
    file = read_sinex(path)
    if file.matrix is None:
        raise InputError(
            f"{path} has no SOLUTION/NORMAL_EQUATION_MATRIX. Give a file that has one, or add --level solutions."
        )
    if file.others:
        raise InputError(
            f"{path} has parameters other than CN and SN, such as {file.others[0]}, which would be held fixed. Give "
            "normals from which they are eliminated."
        )
    if file.right is not None and file.apriori is None:
        raise InputError(f"{path} lacks SOLUTION/APRIORI, to which its normals refer. Get the file again.")
    if (np.diag(file.matrix) <= 0).any():
        raise InputError(
            f"{path}: the normal matrix has a diagonal that is not positive. Get the file again."
        )
    kind, _, order = file.index
    if (kind > order).any():
        raise InputError(f"{path} estimates a sine coefficient of order 0. Remove it.")

    count = len(kind)
    coefficients = np.array(file.field.coefficients)
    estimate = coefficients[*file.index]
    right = np.zeros(count) if file.right is None else file.right
    if file.right is not None:
        coefficients[*file.index] = file.apriori
    statistics = file.statistics
    if statistics is None:
        square_sum = float(right @ (estimate - coefficients[*file.index]))
        equations = NormalEquations(file.matrix, right, square_sum, count, 0)
    else:
        eliminated = max(statistics.unknowns - count, 0)
        square_sum = statistics.square_sum
        if file.right is None:  # the sum is about other values
            square_sum = float(statistics.observations - count - eliminated)
        equations = NormalEquations(file.matrix, right, square_sum, statistics.observations, eliminated)

    numbering = Numbering(int(file.index[1].min()), int(file.index[1].max()))
    return FieldNormals(
        equations.placed(places_in(numbering)[*file.index], numbering.size),
        numbering,
        dataclasses.replace(file.field, c=coefficients[0], s=coefficients[1], c_sigma=None, s_sigma=None),
        round(file.span[0]),
        round(file.span[1]),
        states_rest=False,
    )

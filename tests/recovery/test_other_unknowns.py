"""Saved normals with unknowns beside the field, against one dense least-squares solution."""

import dataclasses

import numpy as np
import pytest

import gracejax as gj
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.io.normals_file import read_normals, write_normals
from gracejax.recovery.field_combination import combine_fields
from gracejax.recovery.field_normals import FieldNormals, summed
from gracejax.recovery.other_unknowns import OtherUnknowns

NUMBERING = gj.gravity.Numbering(2, 2)
FIELD = gj.gravity.bundled_field(2)
PRIOR_WEIGHT = {"a": 30.0, "b": 0.0, "c": 5.0}


def saved(path, design, observed, others):
    equations = NormalEquations(design.T @ design, design.T @ observed, observed @ observed, len(observed), 0)
    write_normals(path, FieldNormals(equations, NUMBERING, FIELD, 0, 86400, others=others))
    return read_normals(path)


@pytest.fixture
def sets(tmp_path):
    """Two sets with unknowns in another order and about other values, and the rows of both with the priors."""
    random = np.random.default_rng(0)
    parts, rows = [], [np.c_[np.zeros((3, 5)), np.diag(np.sqrt(list(PRIOR_WEIGHT.values()))), np.zeros(3)]]
    for names, apriori in ((("a", "b"), np.zeros(2)), (("c", "b"), np.array([0.0, 0.7]))):
        design = random.normal(size=(20, 7))
        observed = random.normal(size=20)
        others = OtherUnknowns(names, apriori, np.array([PRIOR_WEIGHT[name] for name in names]))
        parts.append(saved(tmp_path / f"{names[0]}.h5", design, observed - design[:, 5:] @ apriori, others))
        whole = np.zeros((20, 9))
        whole[:, [*range(5), *(5 + "abc".index(name) for name in names), 8]] = np.c_[design, observed]
        rows.append(whole)
    return parts, np.concatenate(rows)


def test_sets_share_the_unknowns_of_one_name_and_count_each_prior_once(sets):
    parts, rows = sets
    covariance = np.linalg.inv(rows[:, :8].T @ rows[:, :8])
    wanted = np.linalg.lstsq(rows[:, :8], rows[:, 8])[0]
    _, total, found, _ = combine_fields(parts.__getitem__, 2, iterations=1)
    assert total.others.names == ("a", "b", "c")
    np.testing.assert_allclose(found.correction, wanted, rtol=1e-9)
    np.testing.assert_allclose(found.sigma, np.sqrt(np.diag(covariance)), rtol=1e-9)
    alone = summed([total], FIELD).of_field_alone().equations
    np.testing.assert_allclose(np.linalg.inv(alone.matrix), covariance[:5, :5], rtol=1e-9)
    np.testing.assert_allclose(np.linalg.solve(alone.matrix, alone.right), wanted[:5], rtol=1e-9)


def test_terms_in_time_from_two_epochs_are_refused(sets):
    parts = [
        dataclasses.replace(part, others=dataclasses.replace(part.others, epoch=86400 * index))
        for index, part in enumerate(sets[0])
    ]
    with pytest.raises(gj.InputError, match="count from 2000-01-01 and from 2000-01-02"):
        combine_fields(parts.__getitem__, 2)

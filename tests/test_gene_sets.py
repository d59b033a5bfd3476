"""The collection that modules, submodules and programs share."""

import numpy as np
from scipy import sparse

from genefactor.gene_sets import GeneSets


def test_labels_become_sets_numbered_from_one():
    labels, weights = np.array([2, 0, 1, 2, 1, 2]), np.array([0.0, 9, 0.5, -0.8, 0.6, 0.3])
    sets = GeneSets.from_labels("submodule", labels, np.zeros((4, 2)), weights)
    assert sets.names == ["submodule_001", "submodule_002"]
    assert sets.sizes.tolist() == [2, 3]  # a weight of 0 is still a member
    assert (sets.members.toarray() == (labels[:, None] == sets.numbers)).all()
    assert [part.tolist() for part in sets.ranked(2)] == [[3, 5, 0], [-0.8, 0.3, 0.0]]


def test_members_of_signed_sets_count_overlaps():
    weights = sparse.csc_array(np.array([[0.5, -0.2], [0.4, 0.7], [0, 0.1]]))
    members = GeneSets("program", weights, np.zeros((4, 2))).members
    assert (members.T @ members).toarray().tolist() == [[2, 2], [2, 3]]


def test_there_may_be_no_set():
    sets = GeneSets.from_labels("module", np.zeros(3, int), np.zeros((4, 0)))
    assert (len(sets), sets.names, sets.members.shape) == (0, [], (3, 0))

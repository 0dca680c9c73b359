import numpy as np
import pytest
import skfem

from fempar.meshes.topology import count_bodies, find_sets, number_sets, prime_edges, prime_facets


@pytest.mark.parametrize(
    "kind", [skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1]
)
def test_numbering_is_exactly_scikit_fems(kind):
    mesh = kind().refined(2)
    rng = np.random.default_rng(0)
    order = rng.permutation(mesh.nvertices)
    arguments = mesh.p[:, np.argsort(order)], order[mesh.t[:, rng.permutation(mesh.nelements)]]
    theirs, ours = kind(*arguments), kind(*arguments)
    prime_facets(ours)
    prime_edges(ours)
    for name in ["facets", "t2f", "f2t"] + ["edges", "t2e", "f2e"] * (mesh.dim() == 3):
        np.testing.assert_array_equal(vars(ours)[f"_{name}"], getattr(theirs, name), strict=True)


def test_priming_twice_does_nothing():
    mesh = skfem.MeshTri()
    prime_facets(mesh)
    facets = mesh.facets
    prime_facets(mesh)
    assert mesh.facets is facets


def test_node_numbers_too_large_to_count():
    rng = np.random.default_rng(1)
    nodes = rng.choice(rng.integers(2**31, size=6), size=(4, 500)).astype(np.int32)
    _, first, number = np.unique(np.sort(nodes, axis=0), axis=1, return_index=True, return_inverse=True)
    found = number_sets(nodes)
    np.testing.assert_array_equal(found[0], number.ravel())
    np.testing.assert_array_equal(found[1], first)


def test_sets_are_found_in_any_order():
    known = np.array([[0, 1], [1, 2], [2, 5]]).T
    wanted = np.array([[5, 2], [0, 2], [1, 0], [-1, 0], [9, 1]]).T
    assert find_sets(known, wanted).tolist() == [2, -1, 0, -1, -1]


def test_bodies_are_counted_without_unused_nodes():
    assert count_bodies(skfem.MeshLine1(np.arange(7.0)[None], np.array([[0, 1, 5], [1, 2, 6]]))) == 2

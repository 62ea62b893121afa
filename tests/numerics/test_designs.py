import numpy as np
import pytest

from pboxgp.numerics import designs


def test_sobol_points_are_balanced_and_strictly_inside():
    points = designs.sobol(256, 5, designs.generator(0))
    assert points.min() > 0 and points.max() < 1
    np.testing.assert_array_equal(np.sort(np.floor(256 * points), axis=0).T, np.tile(np.arange(256), (5, 1)))


def test_a_longer_sample_extends_a_shorter_one():
    short, long = (designs.normal_scores(n, 3, 0, designs.REPLICATES) for n in (100, 1000))
    np.testing.assert_array_equal(long[:100], short)
    assert not np.array_equal(designs.normal_scores(100, 3, 1, designs.REPLICATES), short)


def test_the_replicate_error_holds_the_truth():
    held = []
    for seed in range(100):
        scores = designs.normal_scores(512, 2, seed, designs.REPLICATES)
        estimates = designs.by_replicate(np.cos(scores.sum(axis=1))).mean(axis=1)
        held.append(abs(estimates.mean() - np.exp(-1)) <= designs.replicate_error(estimates))
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize(("n_points", "n_dims"), [(1, 3), (30, 1), (30, 8), (300, 2), (4, 0)])
def test_a_latin_hypercube_has_one_point_in_each_slice(n_points, n_dims):
    cells = np.floor(n_points * designs.latin_hypercube(n_points, n_dims, designs.generator(0)))
    np.testing.assert_array_equal(np.sort(cells, axis=0).T, np.tile(np.arange(n_points), (n_dims, 1)))


@pytest.mark.parametrize(("n_points", "n_dims", "vertices"), [(1, 3, 0), (64, 4, 16), (64, 50, 31)])
def test_starts_hold_the_centre_and_vertices(n_points, n_dims, vertices):
    starts = designs.box_starts(n_points, n_dims)
    assert starts.shape == (n_points, n_dims) and (starts[0] == 0.5).all()
    assert len(np.unique(starts[(starts == starts.round()).all(axis=1)], axis=0)) == vertices

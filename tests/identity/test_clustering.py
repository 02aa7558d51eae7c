import sys

import numpy as np
import pytest
from biosppy import clustering as theirs
from hypothesis import given
from hypothesis import strategies as st

from gpu_biosig.identity import clustering, templates

SIZES = (14, 7, 3)
TRUTH = np.repeat(np.arange(3), SIZES)
METHODS = {
    "kmeans": lambda x: clustering.kmeans(x, 3),
    "dbscan": lambda x: clustering.dbscan(x, 1.5, min_points=3),
    "hierarchical": lambda x: clustering.hierarchical(x),
    "consensus_kmeans": lambda x: clustering.consensus_kmeans(x, 3, runs=15, k_range=(3, 4)),
    "ensemble": lambda x: clustering.ensemble(x, clustering.hierarchical, {"k": [2, 3]})[1],
}


@pytest.fixture
def blobs(rng):
    return 0.3 * rng.normal(size=(len(TRUTH), 3)) + 4 * np.eye(3)[TRUTH]


def groups(clusters):
    """Ours or BioSPPy's, as the outliers and the set of clusters."""
    if not isinstance(clusters, dict):
        clusters = {label: np.flatnonzero(clusters == label) for label in set(clusters)}
    inside = {frozenset(members) for label, members in clusters.items() if label >= 0}
    return set(clusters.get(-1, ())), inside


def as_dict(labels):
    return {int(label): np.flatnonzero(labels == label) for label in np.unique(labels)}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_clusters_count_from_the_largest_and_bad_points_stay_out(method, blobs, device):
    x = np.vstack([blobs[::-1], [[np.nan, 0, 0]]])
    np.testing.assert_array_equal(method(x), [*TRUTH[::-1], -1])
    on_device = method(sys.modules["cupy"].asarray(x))
    np.testing.assert_array_equal(on_device.get(), [*TRUTH[::-1], -1])


@pytest.mark.parametrize("linkage", ["average", "complete", "single", "weighted", "ward"])
@pytest.mark.parametrize("k", [None, 1, 4])
def test_hierarchical_equals_biosppys(linkage, k, rng):
    for x in rng.normal(size=(5, 20, 2)):
        expected = theirs.hierarchical(x, k or 0, linkage)[0]
        assert groups(clustering.hierarchical(x, k, linkage=linkage)) == groups(expected)


@given(st.integers(0, 99), st.integers(1, 12), st.sampled_from(["centroid", "median", "single"]))
def test_hierarchical_gives_exactly_k_despite_ties_and_inversions(seed, k, linkage):
    x = np.random.default_rng(seed).integers(0, 3, (12, 2))
    assert set(clustering.hierarchical(x, k, linkage=linkage)) == set(range(k))


@pytest.mark.parametrize(("metric", "radius"), [("euclidean", 0.45), ("cosine", 0.002)])
def test_dbscan_equals_biosppys(metric, radius, rng):
    x = rng.normal(size=(90, 2))
    x[1] = x[0]
    expected = groups(theirs.dbscan(x, 4, radius, metric)[0])
    assert expected[0]
    assert len(expected[1]) > 1
    assert groups(clustering.dbscan(x, radius, min_points=4, metric=metric)) == expected
    outliers = templates.dbscan_outliers(x, radius, min_points=4, metric=metric)
    assert set(np.flatnonzero(outliers)) == expected[0]


def test_kmeans_equals_biosppys_from_given_centres_and_follows_its_seed(rng):
    x = rng.normal(size=(60, 2))
    expected = theirs.kmeans(x, 4, init=x[:4], n_init=1)[0]
    assert groups(clustering.kmeans(x, 4, init=x[:4])) == groups(expected)
    for method in (
        lambda seed: clustering.kmeans(x, 9, restarts=1, seed=seed),
        lambda seed: clustering.consensus_kmeans(x, 9, runs=3, seed=seed),
    ):
        assert groups(method(1)) == groups(method(1)) != groups(method(2))


def test_coassociation_and_consensus_equal_biosppys(rng):
    x = rng.normal(size=(40, 2)) + 3 * rng.integers(0, 2, (40, 2))
    grid = [{"radius": [0.6, 0.8, 1.0], "min_points": [2, 4]}, {"radius": [1.3]}]
    labels = clustering.ensemble(x, clustering.dbscan, grid)
    assert labels.shape == (7, 40)
    matrix = clustering.coassociation(labels)
    alone = np.where(labels < 0, 40 + np.arange(40), labels)  # BioSPPy would join the outliers
    expected = np.asarray(theirs.create_coassoc([as_dict(run) for run in alone], 40)[0])
    np.testing.assert_array_equal(matrix, expected)
    for linkage in ("average", "single"):
        ours = clustering.consensus(matrix, linkage=linkage)
        assert groups(ours) == groups(theirs.coassoc_partition(expected, 0, linkage)[0])


def test_flat_and_tiny_sets():
    flat = np.ones((6, 2))
    for labels in (
        clustering.kmeans(flat, 3),
        clustering.hierarchical(flat),
        clustering.dbscan(flat, 0.1),
        clustering.consensus_kmeans(flat, runs=2),
        clustering.hierarchical([[1.0]]),
        clustering.hierarchical([[1.0], [2.0]]),
        clustering.consensus_kmeans([[1.0]], runs=2),
    ):
        assert set(labels) == {0}
    assert set(clustering.dbscan(flat * np.nan, 1)) == {-1}
    assert not templates.dmean_outliers(0.1 * flat * [1, -1]).any()
    np.testing.assert_array_equal(templates.centroids(flat, count=2), flat[:2])


@pytest.mark.parametrize("count", range(1, 10))
def test_mdist_equals_biosppys(count, blobs):
    expected = theirs.mdist_templates(blobs, as_dict(TRUTH), count)[0]
    np.testing.assert_array_equal(templates.mdist(blobs, TRUTH, count=count), expected)
    expected = theirs.mdist_templates(blobs, None, count, "cityblock")[0]
    np.testing.assert_array_equal(templates.mdist(blobs, count=count, metric="cityblock"), expected)


def test_centroids(blobs):
    labels = np.repeat([0, 1, 2], 8)
    expected = theirs.centroid_templates(blobs, as_dict(labels), 3)[0]
    np.testing.assert_allclose(templates.centroids(blobs, labels, count=3), expected)
    means = [blobs[label == TRUTH].mean(axis=0) for label in range(3)]
    np.testing.assert_allclose(templates.centroids(blobs, count=3), means)


@pytest.mark.parametrize("choose", [templates.centroids, templates.mdist])
def test_templates_leave_out_outliers_on_both_back_ends(choose, blobs, device):
    expected = choose(blobs[15:], TRUTH[15:], count=3)
    blobs[14, 0], labels = np.nan, np.where(TRUTH == 0, -1, TRUTH)
    np.testing.assert_allclose(choose(blobs, labels, count=3), expected)
    on_device = choose(*map(sys.modules["cupy"].asarray, (blobs, labels)), count=3)
    np.testing.assert_allclose(on_device.get(), expected)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("peak_index", [None, 5])
def test_dmean_equals_biosppys(metric, peak_index, rng):
    x = np.sin(np.arange(20) * np.pi / 10) + 0.15 * rng.normal(size=(3, 40, 20))
    found = templates.dmean_outliers(x, beta=1.1, metric=metric, peak_index=peak_index)
    for points, outliers in zip(x, found, strict=True):
        expected = theirs.outliers_dmean(points, beta=1.1, metric=metric, max_idx=peak_index)[0]
        assert 0 < outliers.sum() < 40
        np.testing.assert_array_equal(np.flatnonzero(outliers), expected[-1])
    spoiled = np.insert(1e6 * x, 0, np.nan, axis=1)
    again = templates.dmean_outliers(spoiled, beta=1.1, metric=metric, peak_index=peak_index)
    np.testing.assert_array_equal(again, np.insert(found, 0, True, axis=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: clustering.kmeans(x, 4), "4 clusters of 3 usable points"),
        (lambda x: clustering.hierarchical(x, 0), "at least 1"),
        (lambda x: clustering.hierarchical(x, linkage="ward", metric="cosine"), "euclidean"),
        (lambda x: clustering.dbscan(x[0], 1), r"\(points, features\)"),
        (lambda x: clustering.ensemble(x, clustering.kmeans, {"k": 2}), "list of values"),
        (lambda x: clustering.coassociation(x), "integers"),
        (lambda x: clustering.consensus(x[:2]), "square"),
        (lambda x: clustering.consensus_kmeans(x, k_range=(2, 9)), "k_range"),
        (lambda x: templates.mdist(x, [0, -1, -1], count=2), "2 templates from 1"),
        (lambda x: templates.centroids(x, [0, 1]), "one per point"),
        (lambda x: templates.dmean_outliers(x, peak_index=3), "3 features"),
    ],
)
def test_bad_calls_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.eye(3))


def test_a_missing_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.cluster", None)
    with pytest.raises(ImportError, match="pip install scikit-learn"):
        clustering.kmeans(np.eye(3), 2)

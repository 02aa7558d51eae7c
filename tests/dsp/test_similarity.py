import os
import subprocess
import sys

import numpy as np
import pytest
from biosppy.signals import tools
from hypothesis import given
from hypothesis import strategies as st

from gpu_biosig.dsp.similarity import cross_join, distance_profile, self_join
from reference import similarity as reference

SIZE = 16


def signals(n=240, seed=0):
    rng = np.random.default_rng(seed)
    walk = rng.normal(size=n).cumsum()
    names = ("flats", "one flat", "gaps", "spike", "fading", "last digit", "steps")
    made = {name: walk.copy() for name in names}
    made["flats"][20:70], made["flats"][100:120] = 0.1, walk[100]
    made["one flat"][50 : 50 + SIZE + 2] = 1 / 3
    made["gaps"][[0, 60, 61, n - 1]] = np.nan, np.inf, -np.inf, np.nan
    made["spike"][40] = 1e12
    made["fading"] *= np.exp(-0.3 * np.arange(n))
    made["last digit"][30:100] = 1 + np.finfo(float).eps * rng.integers(0, 4, 70)
    made["steps"] = np.round(walk / 4)
    return {
        **made,
        "walk": walk,
        "offset": walk + 1e9,
        "repeats": np.resize(walk[:37], n),
        "constant": np.full(n, 0.1),
        "missing": np.full(n, np.nan),
    }


def assert_is_nearest(found, matrix, expected):
    """Among tied windows any may be the neighbour."""
    np.testing.assert_allclose(found.distance, expected, rtol=1e-9, atol=1e-6)
    has = np.isfinite(expected)
    np.testing.assert_array_equal(found.neighbor >= 0, has)
    np.testing.assert_allclose(matrix[has, found.neighbor[has]], expected[has], atol=1e-6)


@pytest.mark.parametrize("name", signals())
def test_joins_and_profiles_equal_the_reference(name):
    x, other = signals()[name], signals(150, 1)["flats"]
    found = self_join(x, SIZE)
    expected, _ = reference.self_join(x, SIZE, 4)
    assert_is_nearest(found, reference.distance_matrix(x, x, SIZE), expected)
    assert (np.abs(found.neighbor - np.arange(len(expected)))[found.neighbor >= 0] > 4).all()
    for a, b in ((x, other), (other, x)):
        expected, _ = reference.cross_join(a, b, SIZE)
        assert_is_nearest(cross_join(a, b, SIZE), reference.distance_matrix(a, b, SIZE), expected)
    for query in (x[140:160], x[50:66], other[25:40]):
        expected = reference.distance_profile(x, query)
        np.testing.assert_allclose(distance_profile(x, query), expected, atol=1e-8)


def test_joins_span_many_bands_of_diagonals(rng):
    x = rng.normal(size=1300).cumsum()
    x[700], x[300:330] = np.nan, 5.0
    matrix = reference.distance_matrix(x, x, SIZE)
    assert_is_nearest(self_join(x, SIZE), matrix, reference.self_join(x, SIZE, 4)[0])
    part = matrix[: 600 - SIZE + 1, 600:]
    assert_is_nearest(cross_join(x[:600], x[600:], SIZE), part, part.min(axis=1))


def test_joins_equal_stumpys(tmp_path):
    """Without its JIT, which takes a minute to compile."""
    names = ("walk", "flats", "one flat", "gaps")
    x = np.stack([signals(130)[name] for name in names])
    other = signals(130, 1)["flats"][10:80]
    np.savez(tmp_path / "in.npz", x=x, other=other)
    program = (
        "import numpy as np, stumpy; given = np.load('in.npz'); x, y = given['x'], given['other'];"
        f"own = [stumpy.stump(row, {SIZE})[:, :2] for row in x];"
        f"cross = [stumpy.stump(row, {SIZE}, y, ignore_trivial=False)[:, :2] for row in x];"
        "np.save('out.npy', np.array([own, cross], float))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    joins = self_join(x, SIZE), cross_join(x, other, SIZE)
    for ours, theirs in zip(joins, np.load(tmp_path / "out.npy"), strict=True):
        np.testing.assert_allclose(ours.distance, theirs[..., 0], rtol=0, atol=1e-5)
        np.testing.assert_array_equal(ours.neighbor[[0, 3]], theirs[[0, 3], :, 1])


def test_profiles_equal_biosppys(rng):
    x, query = rng.normal(size=200), rng.normal(size=20)
    for metric in ("euclidean", "pearson"):
        theirs = tools.distance_profile(query, x, metric)[0]
        np.testing.assert_allclose(distance_profile(x, query, metric=metric), theirs, atol=1e-9)
    x[50] = np.nan
    assert np.isnan(distance_profile(x, query, metric="pearson")).sum() == 20


def test_a_flat_window_takes_the_nearest_flat_one_and_the_earlier_of_two():
    np.testing.assert_array_equal(self_join(np.ones(12), 4).neighbor, [2, 3, 0, 1, 2, 3, 4, 5, 6])


def test_rows_are_independent_and_leading_axes_broadcast():
    x = np.stack(list(signals().values())).reshape(3, 4, -1)
    together, crossed = self_join(x, SIZE), cross_join(x[0, 0], x, SIZE)
    profiles = distance_profile(x, x[:, :1, 130:150])
    for at in np.ndindex(3, 4):
        np.testing.assert_array_equal(together.distance[at], self_join(x[at], SIZE).distance)
        alone = cross_join(x[0, 0], x[at], SIZE)
        np.testing.assert_array_equal(crossed.neighbor[at], alone.neighbor)
        np.testing.assert_allclose(profiles[at], distance_profile(x[at], x[at[0], 0, 130:150]))
    assert self_join(np.empty((0, 50)), 8).distance.shape == (0, 43)


@given(st.integers(0, 99), st.integers(3, 20), st.integers(0, 40), st.integers(0, 25))
def test_any_length_size_and_exclusion(seed, size, extra, exclusion):
    x = np.random.default_rng(seed).integers(-2, 3, size + extra)
    matrix = reference.distance_matrix(x, x, size)
    expected, _ = reference.self_join(x, size, exclusion)
    assert_is_nearest(self_join(x.tolist(), size, exclusion=exclusion), matrix, expected)


@pytest.mark.parametrize("scale", [1e-250, 1e-6, -1e3, 1e250])
def test_scale_does_not_matter(scale):
    x = signals()["one flat"]
    np.testing.assert_allclose(self_join(scale * x, SIZE).distance, self_join(x, SIZE).distance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: self_join(x, 2), "at least 3"),
        (lambda x: self_join(x, 4.5), "whole number"),
        (lambda x: self_join(x, 21), "only 20 samples"),
        (lambda x: self_join(x, 4, exclusion=-1), "exclusion"),
        (lambda x: cross_join(x, x[:5], 8), "other has only 5"),
        (lambda x: distance_profile(x[:5], x), "query has 20"),
        (lambda x: distance_profile(x, x, metric="cosine"), "unknown metric"),
    ],
)
def test_bad_calls_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.arange(20.0))

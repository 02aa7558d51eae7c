import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_biosig.dsp import cumulants
from reference import cumulants as reference


@given(st.integers(0, 4), st.integers(5, 60), st.integers(1, 3), st.integers(0, 4))
def test_equals_the_reference(max_lag, size, count, surplus):
    x = np.random.default_rng(size).exponential(size=size * count + surplus)
    found = cumulants.third_order(x, max_lag, segment_samples=size)
    np.testing.assert_allclose(found, reference.third_order(x, max_lag, size), atol=1e-12)


def test_long_rows_equal_the_reference(rng):
    x = rng.exponential(size=(2, 1, 2500))
    expected = reference.third_order(x[1, 0], 6)
    np.testing.assert_allclose(cumulants.third_order(x, 6)[1, 0], expected, atol=1e-12)


@pytest.mark.parametrize("window", ["parzen", "boxcar"])
def test_the_bispectrum_equals_the_reference(rng, window):
    x = np.convolve(rng.exponential(size=300), [1, -2, 0.5])
    found = cumulants.bispectrum(x, 50, max_lag=4, window=window, n_fft=11)
    for i, j in ((0, 0), (5, 5), (2, 9), (7, 6)):
        expected = reference.bispectrum(x, 50, 4, *found.frequencies_hz[[i, j]], window)
        assert found.values[i, j] == pytest.approx(expected)


def test_the_bispectrum_tells_coupled_phases_from_free_ones(rng):
    a, b, free = rng.uniform(0, 2 * np.pi, (3, 400, 1))
    t = 2 * np.pi * np.arange(128) / 64
    x = [np.cos(6 * t + a) + np.cos(15 * t + b) + np.cos(21 * t + c) for c in (a + b, free)]
    found = cumulants.bispectrum(np.reshape(x, (2, -1)), 64, max_lag=24, segment_samples=128)
    coupled, uncoupled = np.abs(found.values[:, 32:, 32:])
    peak = np.unravel_index(coupled.argmax(), coupled.shape)
    assert sorted(found.frequencies_hz[32:][list(peak)]) == [6, 15]
    assert uncoupled.max() < 0.15 * coupled.max()


def test_scale_offset_and_bad_rows(rng):
    x = rng.exponential(size=200)
    rows = np.stack([x, 1e3 - 1e-3 * x, np.full(200, 0.1), x, x])
    rows[3, 7], rows[4, 199] = np.nan, np.inf
    found = cumulants.third_order(rows, 3)
    np.testing.assert_allclose(-1e9 * found[1], found[0], atol=1e-8)
    assert not found[2].any()
    assert np.isnan(found[3:]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": -1}, "max_lag"),
        ({"max_lag": 50}, "needs segments"),
        ({"max_lag": 3, "segment_samples": 51}, "only 50 samples"),
        ({"max_lag": 3, "n_fft": 6}, "n_fft"),
        ({"max_lag": 3, "window": "hann"}, "window"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        cumulants.bispectrum(np.ones(50), 10, **options)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from gpu_biosig.analysis import ma
from reference import cumulants as reference

SOURCE = np.array([1.0, 0.93, 0.85, 0.72, 0.59, -0.10])


def process(rng, h, *shape):
    return ma.simulate(rng.exponential(size=shape), h)


@given(st.integers(0, 6), st.sampled_from([None, 32]))
def test_the_formula_simulation_and_error_equal_their_references(order, size):
    v = np.random.default_rng(order).exponential(size=200)
    x = ma.simulate(v, SOURCE)
    np.testing.assert_allclose(x, lfilter(SOURCE, 1, v))
    h = ma.giannakis(x, order, segment_samples=size)
    np.testing.assert_allclose(h, reference.giannakis(x, order, size))
    assert ma.nrmse(x, ma.simulate(v, h)) == pytest.approx(reference.nrmse(x, lfilter(h, 1, v)))


@pytest.mark.parametrize("h", [[1, -1.6, -0.8], [1, 0.5, -0.8, 0.4]])
def test_the_fit_is_the_least_squares_minimum(rng, h):
    x = process(rng, h, 8000)
    expected = reference.least_squares(x, np.array(h))
    assert np.abs(expected - h).max() > 0.008  # so that agreeing with it says more
    np.testing.assert_allclose(ma.fit(x, len(h) - 1).coefficients, expected, atol=0.003)


def test_models_of_one_spectrum_are_told_apart_by_their_phase(rng):
    models = np.array([[1, -0.1, -0.2], [1, -1.6, -0.8], [1, 2, -1.25], [1, 0.5, -5]])
    found = ma.fit(process(rng, models, 4, 40_000), max_order=4)
    assert found.order.tolist() == [2] * 4
    errors = np.abs(found.coefficients[:, :3] - models).max(axis=1)
    assert (errors < 0.12 * np.abs(models).max(axis=1)).all()
    assert not found.coefficients[:, 3:].any()
    np.testing.assert_allclose(found.input_skewness, 2, atol=0.2)


@pytest.mark.parametrize("order", [0, 2, 6])
def test_the_order_of_random_models_is_found(rng, order):
    models = rng.uniform(0.4, 1.5, (30, order + 1)) * rng.choice([-1, 1], (30, order + 1))
    assert np.mean(ma.fit(process(rng, models, 30, 4096)).order == order) >= 0.85


def test_the_fit_beats_the_formula_on_the_sources_model(rng):
    v = rng.exponential(size=(30, 2048))
    x = ma.simulate(v, SOURCE)
    noisy = x + rng.normal(size=x.shape) * x.std() / 3
    for y, order in ((x, 5), (x, 8), (noisy, 5)):
        ours, formula = ma.fit(y, order).coefficients, ma.giannakis(y, order, segment_samples=64)
        errors = [np.median(ma.nrmse(x, ma.simulate(v, h))) for h in (ours, formula)]
        assert errors[0] < errors[1] / 4


def test_gaussian_rows_are_flagged(rng):
    assert ma.fit(ma.simulate(rng.normal(size=(40, 2048)), SOURCE)).is_skewed.mean() <= 0.05
    assert ma.fit(process(rng, SOURCE, 10, 2048)).is_skewed.all()


def test_units_polarity_and_bad_rows(rng):
    x = process(rng, SOURCE, 2048)
    rows = np.stack([x, -1e-150 * x, 1e150 * (x + 50), np.full(2048, 0.1), x, x]).reshape(2, 3, -1)
    rows[1, 1, 7], rows[1, 2, 7] = np.nan, np.inf
    found, alone = ma.fit(rows), ma.fit(x)
    np.testing.assert_array_equal(found.coefficients[0, 0], alone.coefficients)
    np.testing.assert_allclose(found.coefficients[0], [alone.coefficients] * 3, atol=1e-6)
    np.testing.assert_allclose(found.input_skewness[0] / alone.input_skewness, [1, -1, 1])
    assert found.order[1].tolist() == [-1] * 3
    assert not found.is_skewed[1].any()
    for blank in (found.coefficients[1], ma.giannakis(rows, 5)[1], ma.nrmse(rows, x)[1]):
        assert np.isnan(blank).all()
    assert ma.fit(np.empty((0, 300))).coefficients.shape == (0, 11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: ma.fit(x), "needs 176 samples, got 100"),
        (lambda x: ma.fit(x, 1.5), "order must be a whole number"),
        (lambda x: ma.fit(x, max_order=41), "limit of 40"),
        (lambda x: ma.giannakis(x, 100), "needs segments"),
        (lambda x: ma.nrmse(x, x[:1]), "same number of samples"),
        (lambda x: ma.simulate(x, []), "at least 1 coefficient"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.arange(100.0))

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gpu_biosig.dsp import cepstrum, ridges, stft, stft_denoising
from reference import stft as reference

FS = 100.0
T = np.arange(2000) / FS


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman", "bartlett", "boxcar"])
def test_stft_and_spectrogram_equal_scipy(rng, window):
    x = rng.normal(size=(3, 9000))  # more than one tile of frames
    options = {"window_s": 0.64, "hop_s": 0.1, "window": window, "n_fft": 100}
    ours = stft.stft(x, FS, **options)
    span = {"p0": 0, "p1": ours.values.shape[-1]}
    peer = signal.ShortTimeFFT(signal.get_window(window, 64), 10, FS, mfft=100)
    np.testing.assert_allclose(ours.values, peer.stft(x, **span), atol=1e-12)
    np.testing.assert_allclose(ours.frequencies_hz, peer.f)
    np.testing.assert_allclose(ours.times_s, peer.t(9000, **span))
    peer.scale_to("psd")
    peer.fft_mode = "onesided2X"
    power = stft.spectrogram(x, FS, **options).power
    np.testing.assert_allclose(power, peer.spectrogram(x, **span), atol=1e-12)


@given(st.integers(1, 300), st.integers(4, 65), st.integers(1, 32), st.integers(0, 9))
def test_any_framing_matches_the_reference_and_inverts(n, size, hop, padding):
    x, hop = np.random.default_rng(n).normal(size=n), min(hop, size // 2)
    ours = stft.stft(x, 1, window_s=size, hop_s=hop, window="gaussian", n_fft=size + padding)
    expected = reference.stft(x, reference.gaussian(size), hop, size + padding)
    np.testing.assert_allclose(ours.values, expected, atol=1e-11)
    np.testing.assert_allclose(stft.istft(ours), x, atol=1e-11)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_sample_spoils_only_its_frames(rng, bad):
    x = rng.normal(size=(2, 1000))
    x[0, 500] = bad
    found = stft.stft(x, FS, window_s=0.4)
    spoiled = ~np.isfinite(found.values).all(axis=1)
    assert 3 <= spoiled[0].sum() <= 4
    assert not spoiled[1].any()
    np.testing.assert_allclose(stft.istft(found)[:, :450], x[:, :450], atol=1e-12)


def test_no_rows_give_no_rows():
    assert stft.istft(stft.stft(np.zeros((0, 50)), FS, window_s=0.2)).shape == (0, 50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_s": 0.001}, "at least 2 samples"),
        ({"window_s": 1, "hop_s": -1}, "hop_s"),
        ({"window_s": 1, "window": "kaiser"}, "unknown window"),
        ({"window_s": 1, "n_fft": 64}, "n_fft"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        stft.stft(T, FS, **options)


def test_what_cannot_be_inverted_is_refused():
    with pytest.raises(ValueError, match="overlap"):
        stft.istft(stft.stft(T, FS, window_s=1, hop_s=1))
    found = stft.stft(T, FS, window_s=1)
    with pytest.raises(ValueError, match="shape"):
        stft.istft(dataclasses.replace(found, values=found.values[:5]))


def test_renyi_entropy_matches_a_dense_grid():
    x = np.cos(2 * np.pi * (10 * T[:600] + 2 * T[:600] ** 2))
    expected = reference.renyi_entropy(x, reference.gaussian(120), 3.0)
    assert stft.renyi_entropy(1e-150 * x, FS, window_s=1.2) == pytest.approx(expected, abs=0.02)


def test_the_chosen_window_matches_a_chirps_rate():
    """A Gaussian window is sharpest on a chirp of c Hz/s at a deviation of 1 / √(2πc)."""
    rates = np.array([[0.25], [1.9]])
    x = np.vstack([np.cos(2 * np.pi * (5 * T + rates / 2 * T**2)), 0 * T, np.nan * T])
    chosen = stft.choose_window(x, FS)
    assert np.abs(np.log2(chosen[:2] / 8 * np.sqrt(2 * np.pi * rates[:, 0]))).max() < 0.3
    assert np.isnan(chosen[2:]).all()


def test_noise_deviation_sees_through_a_tone(rng):
    x = np.array([5 * np.sin(40 * T) + 0.3 * rng.normal(size=len(T)), 0 * T, np.nan * T])
    found = stft_denoising.noise_deviation(x, FS, window_s=2)
    assert found[0] == pytest.approx(reference.noise_deviation(x[0], reference.gaussian(200), 50))
    np.testing.assert_allclose(found, [0.3, 0, np.nan], rtol=0.12)


@pytest.mark.parametrize("mode", ["hard", "soft"])
def test_threshold_matches_the_reference_and_denoises(rng, mode):
    clean = np.sin(40 * T)
    x = np.array([clean + 0.3 * rng.normal(size=len(T)), 0 * T, np.nan * T])
    found = stft_denoising.threshold(x, FS, window_s=3.2, rule=mode)
    expected = reference.threshold(x[0], reference.gaussian(320), 20, mode)
    np.testing.assert_allclose(found, [expected, 0 * T, np.nan * T], atol=1e-10)
    assert np.std(found[0] - clean) < 0.6 * 0.3


def test_cepstrum_and_deshape_match_the_reference(rng):
    x, options = rng.normal(size=300), {"window_s": 0.64, "n_fft": 90}
    plane = reference.stft(x, reference.gaussian(64), 16, 90)
    found = cepstrum.short_time_cepstrum(x, FS, **options)
    np.testing.assert_allclose(found.values, reference.cepstrum(plane, 90, 0.3), atol=1e-11)
    assert found.quefrencies_s[10] == pytest.approx(0.1)
    deshaped = cepstrum.deshape(x, FS, **options).values
    np.testing.assert_allclose(deshaped, reference.deshape(plane, 90, 0.3), atol=1e-11)


def test_deshape_puts_a_weak_fundamental_on_top():
    heights = [0.4, 1, 0.9, 0.8, 0.7, 0.6]
    x = sum(h * np.cos(2 * np.pi * 2.5 * k * T) for k, h in enumerate(heights, 1))
    for transform, expected in ((stft.stft, 5.0), (cepstrum.deshape, 2.5)):
        plane = transform(x, FS, window_s=4, window="gaussian")
        assert (
            np.median(plane.frequencies_hz[ridges.find_ridge(abs(plane.values) ** 2)]) == expected
        )


@given(st.integers(0, 1000), st.sampled_from([1e-9, 1.0, 1e9]))
def test_the_dynamic_ridge_is_the_best_of_all_paths(seed, scale):
    energy = np.random.default_rng(seed).random((4, 4))
    paths = map(np.array, itertools.product(range(4), repeat=4))
    allowed = [p for p in paths if np.abs(np.diff(p)).max() <= 2]
    best = max(allowed, key=lambda path: reference.ridge_worth(energy, path, 0.1))
    np.testing.assert_array_equal(ridges.find_ridge(scale * energy, max_jump=2), best)


@given(st.integers(1, 12), st.integers(1, 40))
def test_the_greedy_ridge_matches_the_reference(bins, frames):
    energy = np.random.default_rng(frames).random((bins, frames))
    found = ridges.find_ridge(1e6 * energy, method="greedy", max_jump=3, bend_penalty=0.05)
    np.testing.assert_array_equal(found, reference.greedy_ridge(energy, 3, 0.1, 0.05))


@pytest.mark.parametrize("method", ["dynamic", "greedy"])
def test_a_ridge_crosses_missing_frames(method):
    energy = np.zeros((9, 30))
    energy[4], energy[:, 10:13] = 1.0, np.nan
    assert (ridges.find_ridge(energy, method=method) == 4).all()


def test_demodulate_recovers_amplitude_and_phase_beside_a_harmonic():
    amplitude, phase = 2 + np.sin(T), 2 * np.pi * (8 * T + 0.1 * T**2)
    x = amplitude * np.cos(phase) + np.cos(2 * phase)
    found = ridges.demodulate([x, np.nan * x], FS, 8.3 + 0.2 * T, bandwidth_hz=6)
    np.testing.assert_allclose(found.amplitude[0, 100:-100], amplitude[100:-100], atol=0.01)
    np.testing.assert_allclose(found.phase[0, 100:-100], phase[100:-100], atol=0.01)
    assert np.isnan(found.phase[1]).all()
    with pytest.raises(ValueError, match="one value per sample"):
        ridges.demodulate(x, FS, T[:7], bandwidth_hz=6)

import numpy as np
import pytest
from biosigio.analysis import signal as biosigio
from hypothesis import given
from hypothesis import strategies as st

from gpu_biosig.analysis import quality, quantization
from reference import quality as reference

T = np.arange(2500) / 250


@given(st.lists(st.sampled_from([0.0, 1.0, 1.0, 1.0, 0.97, 0.4, np.nan]), min_size=1, max_size=60))
def test_faults_equal_the_reference(values):
    found = quality.faults(values, 4.0)
    expected = reference.faults(np.array(values), 4)
    assert (found.clipped, found.flat, found.missing) == pytest.approx(expected)


def test_a_rounded_peak_is_not_clipping_but_a_rail_is():
    sine = np.round(500 * np.sin(2 * np.pi * 0.3 * T))
    clipped = quality.faults([sine, sine.clip(-250, 1000)], 250).clipped
    assert clipped == pytest.approx([0, 1 / 3], abs=0.01)


@pytest.mark.parametrize("line_hz", [50, 60])
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_mains_is_found_and_measured(rng, line_hz, scale):
    x = scale * (5 + 0.05 * rng.normal(size=T.size) + np.sin(2 * np.pi * (line_hz + 0.04) * T))
    found = quality.mains(x, 250)
    assert found.frequency_hz == line_hz
    assert found.rms == pytest.approx(scale / np.sqrt(2), rel=0.01)
    assert (found.rms, found.prominence_db) == pytest.approx(reference.mains(x, 250, line_hz))


def test_mains_is_unknown_where_it_cannot_be_seen(rng):
    noise = rng.normal(size=1000)
    for x, fs in ((noise, 100), (noise[:20], 250), (np.ones(1000), 250), (noise * np.nan, 250)):
        assert np.isnan(quality.mains(x, fs).prominence_db)


@pytest.mark.parametrize("bits", [8, 16])
def test_rounding_error_equals_biosigio(rng, bits):
    x = 100 * rng.normal(size=1000)
    ours, theirs = (
        quantization.rounding_error(x, bits=bits),
        biosigio.quantization_analysis(x, bits),
    )
    assert (ours.step, ours.max_error, ours.rmse, ours.snr_db) == pytest.approx(
        [theirs[key] for key in ("step_size", "max_error", "rmse", "snr")]
    )
    assert quantization.rounding_error(x * 1e-9, bits=bits).snr_db == pytest.approx(ours.snr_db)


def test_rounding_a_flat_row_costs_nothing():
    assert quantization.rounding_error([[0, 0], [3, 3]], bits=16).rmse.tolist() == [0, 0]


@given(
    counts=st.lists(st.integers(-30000, 30000), min_size=1, max_size=30),
    gain=st.sampled_from([1, 0.005, 1 / 3e6]),
)
def test_grid_step_is_the_greatest_common_divisor(counts, gain):
    found = quantization.grid_step([*(np.array(counts) * gain + 7 * gain / 3), np.nan])
    assert found == pytest.approx(reference.grid_step(np.array(counts)) * gain, rel=1e-6)


def test_format_follows_the_noise_and_the_grid(rng):
    sine = np.sin(7 * T)
    noisy, clean = (sine + level * rng.normal(size=T.size) for level in (1e-3, 1e-5))
    holed = np.where(T < 3, np.nan, clean)
    choice = quantization.choose_format([noisy, clean, np.round(sine * 32767), T * 0, holed])
    assert choice.formats == ("edf", "bdf", "edf", "edf", "bdf")
    assert choice.format == "bdf"
    assert "16-bit grid" in choice.reasons[2]
    assert quantization.choose_format(noisy).format == "edf"


@pytest.mark.parametrize("level", [1e-3, 2e-5, 1e-5, 1e-9])
def test_the_biosigio_policy_equals_biosigio(rng, level):
    x = np.sin(7 * T) + level * rng.normal(size=T.size)
    needs_bdf = biosigio.determine_format_suitability(x, biosigio.analyze_signal(x))[0]
    assert (quantization.choose_format(x, policy="biosigio").format == "bdf") == needs_bdf

"""The plot functions: what they draw, from either back end, with any text."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from gpu_biosig.dsp import filters
from gpu_biosig.report import plots
from gpu_biosig.signals import ecg
from tests import standin
from tests.report.gallery import GALLERY, signals

NOT_MATH = r"$\q{$"


def drawn(figure):
    lines = [line.get_xydata() for ax in figure.axes for line in ax.lines]
    meshes = [one.get_array() for ax in figure.axes for one in ax.collections]
    return lines + [mesh.filled(np.nan) for mesh in meshes if mesh is not None]


def test_the_gallery_has_every_function():
    assert {name.partition("-")[0] for name in GALLERY} == set(plots.__all__)


@pytest.mark.parametrize("name", GALLERY)
def test_a_figure_has_data_and_units_and_is_the_same_from_a_device(name):
    settings = dict(dict.items(matplotlib.rcParams))  # a plain look-up would start pyplot
    figure = GALLERY[name](np.asarray, NOT_MATH)
    assert figure.canvas.manager is None
    assert dict(dict.items(matplotlib.rcParams)) == settings
    assert all(ax.has_data() for ax in figure.axes)
    assert "(" in figure.axes[0].get_xlabel() + figure.axes[-1].get_xlabel()
    ours = [text for text in figure.findobj(Text) if NOT_MATH in text.get_text()]
    assert ours or name == "filter_response"
    assert not any(text.get_parse_math() for text in ours)
    with standin.installed():
        from_device = GALLERY[name](sys.modules["cupy"].asarray, NOT_MATH)
    for one, other in zip(drawn(figure), drawn(from_device), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-6)


def test_odd_text_is_saved_without_pyplot(tmp_path):
    program = f"""
import sys
from gpu_biosig.report import plots
plots.signal([1, 2], 1, unit={NOT_MATH!r} + "\\0\\udcff").savefig(sys.argv[1])
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program, tmp_path / "a.png"], check=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_signal_is_thinned_and_keeps_its_peaks(rng):
    x = rng.random(2_000_003)
    x[[123_457, -2]] = 50, -40
    points = plots.signal(x, 1000).axes[0].lines[0].get_xydata()
    assert len(points) < 4000
    assert {(123.457, 50), (2000.001, -40)} <= set(map(tuple, points.tolist()))


def test_the_marks_are_those_of_the_row():
    x = signals("ecg", 250, 10)
    found = ecg.process(x, 250)
    at = found.rpeaks.of_row(1)
    for figure in (plots.ecg(x, 250, found, row=1), plots.ecg(x, 250, row=1)):
        marks = figure.axes[1].lines[1].get_xydata()
        np.testing.assert_allclose(marks, np.column_stack([at / 250, found.filtered[1, at]]))


def test_a_response_and_a_spectrum_have_the_right_levels():
    response = plots.filter_response(filters.design(200, band="lowpass", cutoff_hz=30))
    assert np.interp(30, *response.axes[0].lines[0].get_data()) == pytest.approx(-3.01, abs=0.01)
    x = 2**0.5 * 10 * np.sin(2 * np.pi * 7 * np.arange(400) / 200)
    points = plots.spectrum(x, 200).axes[0].lines[0].get_xydata()
    assert points[np.nanargmax(points[:, 1])] == pytest.approx([7, 20])


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dead_signal_gives_a_figure_that_says_so(value):
    x = np.full(1000, value)
    assert [text.get_text() for text in plots.ecg(x, 250).axes[2].texts] == ["nothing measured"]
    assert "zero or has missing" in plots.spectrum(x, 250).axes[0].texts[0].get_text()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plots.signal(np.ones((2, 9)), 1, row=2), "row must be from 0 to 1"),
        (lambda: plots.signal([], 1), "shape"),
        (lambda: plots.signal([1, 2], 0), "fs"),
        (lambda: plots.signal([1, 2], 1, events=[2]), "sample indices from 0 to 1"),
        (lambda: plots.ecg(np.ones(900), 250, ecg.process(np.ones(800), 250)), "the result"),
        (lambda: plots.eeg(np.ones((2, 900)), 128, labels=["a"]), "1 labels for 2 channels"),
        (lambda: plots.features(np.ones(99), 50, fft_lenght=8), "fft_length"),
        (lambda: plots.clustering(np.ones((3, 2)), [0, 1]), "a label each"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

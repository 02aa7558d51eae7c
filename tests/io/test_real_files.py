"""Every shared recording equals what the field's readers give."""

import edfio
import numpy as np
import wfdb

from gpu_biosig.io import open_recording


def assert_reads(recording, index, expected, atol):
    np.testing.assert_allclose(recording.read(index), expected, rtol=0, atol=atol)
    start, stop = len(expected) // 3 + 1, len(expected) - 2
    np.testing.assert_array_equal(
        recording.read(index, start, stop), recording.read(index)[start:stop]
    )


def test_edf_and_bdf_equal_edfio(shared):
    paths = sorted((shared / "data/edf").iterdir())
    assert paths
    for path in paths:
        recording = open_recording(path)
        signals = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).signals
        assert [c.label for c in recording.channels] == [signal.label for signal in signals]
        for i, signal in enumerate(signals):
            assert recording.channels[i].fs == signal.sampling_frequency
            span = abs(signal.physical_max - signal.physical_min)
            assert_reads(recording, i, signal.data, 1e-14 * span)


def test_wfdb_equals_wfdb(shared):
    paths = sorted((shared / "data/wfdb").glob("*.hea"))
    assert paths
    for path in paths:
        recording = open_recording(path)
        record = wfdb.rdrecord(path.with_suffix(""), smooth_frames=False)
        assert [c.label for c in recording.channels] == record.sig_name
        for i, expected in enumerate(record.e_p_signal):
            assert_reads(recording, i, expected, 0)

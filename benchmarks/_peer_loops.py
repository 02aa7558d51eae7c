"""The scripts that a user would write with the peers: `python _peer_loops.py NAME FOLDER...`.

Each imports only what it needs, since start-up counts.
"""

import sys
import warnings
from pathlib import Path


def channels(folders, first_only=False):
    """(label, rate, samples) of each channel of the WFDB and EDF files in the folders."""
    for path in sorted(path for folder in folders for path in Path(folder).rglob("*")):
        if path.suffix == ".hea":
            import wfdb

            record = wfdb.rdrecord(path.with_suffix(""), channels=[0] if first_only else None)
            for label, x in zip(record.sig_name, record.p_signal.T, strict=True):
                yield label, record.fs, x
        elif path.suffix == ".edf":
            import edfio

            for signal in edfio.read_edf(path).signals:
                yield signal.label, signal.sampling_frequency, signal.data


def windows(folders, seconds):
    for label, fs, x in channels(folders):
        size = round(seconds * fs)
        for start in range(0, len(x) - size + 1, size):
            yield label, fs, x[start : start + size]


def sleepecg(folders, first_only=False):
    from sleepecg import detect_heartbeats

    leads = channels(folders, first_only)
    return [detect_heartbeats(x, fs) for label, fs, x in leads if label != "RESP"]


def sleepecg_first_lead(folders):
    return sleepecg(folders, first_only=True)


def neurokit(folders, with_breathing=False):
    import neurokit2 as nk

    found = []
    for label, fs, x in channels(folders):
        if label != "RESP":
            found.append(nk.ecg_findpeaks(nk.ecg_clean(x, fs), fs))
        elif with_breathing:
            found.append(nk.rsp_findpeaks(nk.rsp_clean(x, fs), fs))
    return found


def physio(folders):
    return neurokit(folders, with_breathing=True)


def quality(folders):
    from biosigio.analysis.signal import analyze_signal

    return [analyze_signal(x) for _, _, x in windows(folders, 10)]


def features(folders):
    import numpy as np
    from scipy import signal, stats

    found = []
    for _, fs, x in windows(folders, 2):
        x = x - x.mean()
        power = signal.spectrogram(x, fs, "boxcar", 16, 8, detrend=False)[2].max(axis=1)
        found.append([x.std(), stats.skew(x), stats.kurtosis(x), *np.log10(power[1:] + 1e-10)])
    return found


def timefreq(folders):
    import emd
    import pywt

    found = []
    for _, _, x in windows(folders, 10):
        bands = [(part**2).sum() for part in pywt.wavedec(x.copy(), "sym6")]
        found.append((bands, (emd.sift.sift(x, max_imfs=8) ** 2).sum(axis=0)))
    return found


def clusters(folders):
    from biosppy import clustering
    from biosppy.signals import ecg

    leads = ((fs, x) for label, fs, x in channels(folders) if label != "RESP")
    return [clustering.kmeans(ecg.ecg(x, fs, show=False)["templates"], k=5) for fs, x in leads]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]](sys.argv[2:])

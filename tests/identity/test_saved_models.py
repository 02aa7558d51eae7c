import json
import sys
from pathlib import Path

import numpy as np
import pytest

from gpu_biosig.identity.biometrics import KNN, SVM, ModelFileError, Recognizer, Thresholds
from gpu_biosig.identity.distances import Metric

# Written by release 0.1.0 from ENROLLED, with `prepared`. Never write them again.
MODELS = Path(__file__).with_name("models")
ENROLLED = {
    "ann": [[0, 0], [0, 1], [1, 0]],
    7: [[5, 5], [5, 6], [6, 5]],
    ("bo", "II"): [[0, 9], [1, 9], [0, 10]],
}
SAMPLES = [[0.2, 0.1], [5.5, 5.0], [0.5, 9.5]]


def prepared(model):
    model.train(ENROLLED).set_thresholds(7, authentication=0.25)
    return model


def rewritten(path, header=(), **changes):
    with np.load(path) as archive:
        members = dict(archive)
    text = json.dumps({**json.loads(members["header"].tobytes()), **dict(header)})
    np.savez(path, **{**members, "header": np.frombuffer(text.encode(), np.uint8), **changes})
    return path


@pytest.mark.parametrize(
    ("name", "kind", "scores", "threshold"),
    [
        ("knn-v1.npz", KNN, [0.824621, 11.387713, 17.817968], 5.59017),
        ("svm-v1.npz", SVM, [1.022979, -1.058627, -1.022979], 0.014345),
    ],
)
def test_format_version_1_opens_without_scikit_learn(name, kind, scores, threshold, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.svm", None)
    model = Recognizer.load(MODELS / name)
    assert type(model) is kind
    assert model.identify(SAMPLES).tolist() == list(ENROLLED)
    np.testing.assert_allclose(model.scores(SAMPLES[0]), scores, atol=1e-6)
    assert model.thresholds(7) == Thresholds(0.25, pytest.approx(threshold, abs=1e-6))


@pytest.mark.parametrize(
    "make",
    [
        lambda: KNN(2, metric=Metric("minkowski", p=3, weights=[1, 2])),
        lambda: KNN(metric="mahalanobis"),
        lambda: SVM(c=3, kernel="poly", degree=2, coef0=1),
    ],
)
def test_a_loaded_model_decides_and_learns_like_the_saved_one(make, tmp_path):
    make().save(tmp_path / "model")
    assert Recognizer.load(tmp_path / "model").subjects == ()
    model = prepared(make())
    model.save(tmp_path / "model")
    loaded = type(model).load(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    for _ in range(2):
        np.testing.assert_array_equal(loaded.scores(SAMPLES), model.scores(SAMPLES))
        assert [loaded.thresholds(s) for s in ENROLLED] == [model.thresholds(s) for s in ENROLLED]
        for one in (model, loaded):
            one.enroll("new", [[9, 0], [9, 1]])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    prepared(KNN()).save(path)

    def disk_full(file, **members):
        file.write(b"PK")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        KNN().save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert KNN.load(path).subjects == tuple(ENROLLED)


def test_damage_is_refused_or_harmless(tmp_path):
    content, path = (MODELS / "svm-v1.npz").read_bytes(), tmp_path / "damaged"
    expected, refused = Recognizer.load(MODELS / "svm-v1.npz").scores(SAMPLES), 0
    places = range(0, len(content), 13)
    for at in places:
        path.write_bytes(content[:at])
        with pytest.raises(ModelFileError, match="damaged"):
            Recognizer.load(path)
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x11]) + content[at + 1 :])
        try:
            np.testing.assert_array_equal(Recognizer.load(path).scores(SAMPLES), expected)
        except ModelFileError:
            refused += 1
    assert refused > len(places) / 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 2}}, "format version 2.*upgrade"),
        ({"header": {"format": "other"}}, "no saved recogniser"),
        ({"templates": np.zeros((12, 2))}, "do not match"),
        ({"weights": np.zeros((1, 7))}, "damaged"),
        ({"templates": np.array([{}], dtype=object)}, "allow_pickle"),
    ],
)
def test_other_files_are_refused(changes, message, tmp_path):
    prepared(SVM()).save(tmp_path / "model.npz")
    with pytest.raises(ModelFileError, match=message):
        Recognizer.load(rewritten(tmp_path / "model.npz", **changes))


def test_the_wrong_kind_and_a_missing_file(tmp_path):
    with pytest.raises(ModelFileError, match="holds SVM, not KNN"):
        KNN.load(MODELS / "svm-v1.npz")
    with pytest.raises(FileNotFoundError):
        KNN.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="no folder"):
        KNN().save(tmp_path / "absent" / "model")

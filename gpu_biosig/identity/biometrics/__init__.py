"""Recognising people from feature vectors, such as heart beats."""

from gpu_biosig.identity.biometrics._errors import ModelFileError, SubjectError, UntrainedError
from gpu_biosig.identity.biometrics._knn import KNN
from gpu_biosig.identity.biometrics._recognizer import CrossValidation, Recognizer, Thresholds
from gpu_biosig.identity.biometrics._svm import SVM
from gpu_biosig.identity.biometrics._voting import Vote, combine, majority

__all__ = [
    "KNN",
    "SVM",
    "CrossValidation",
    "ModelFileError",
    "Recognizer",
    "SubjectError",
    "Thresholds",
    "UntrainedError",
    "Vote",
    "combine",
    "majority",
]

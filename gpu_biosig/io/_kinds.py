"""What a channel measures, judged by its label and unit."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, get_args

Kind = Literal[
    "ecg", "ppg", "bp", "eda", "eeg", "eog", "emg", "resp", "acc", "temp", "spo2", "trigger",
    "other",
]  # fmt: skip
KINDS: tuple[str, ...] = get_args(Kind)

# The first pattern that matches a whole word of the label wins.
_WORDS = {
    "trigger": r"status|trig(ger)?|sti|stim|markers?|events?",
    "ecg": r"e[ck]g\w*",
    "eog": r"[hv]?eog\w*|loc|roc",
    "emg": r"s?emg\w*|chin",
    "eeg": r"[is]?eeg\w*|ecog",
    "spo2": r"s[ap]o2?",
    "ppg": r"ppg\w*|bvp|pleth\w*",
    "bp": r"abp|art|bp|pap|cvp",
    "eda": r"eda|gsr",
    "resp": r"resp|respiration|rsp|thor\w*|abd\w*|airflow|flow|chest|nasal",
    "acc": r"acc\w*",
    "temp": r"temp\w*",
}
_LEAD = r"(lead ?)?(i{1,3}|av[rlf]|v[1-9xyz]?r?|ml ?i{1,3}|mcl[1-6]?|c[ms][1-6]|d[1-3])"
_SCALP_SITE = r"(fp|af|f|fc|ft|c|t|tp|cp|p|po|o|i)(z|\d{1,2})"


@lru_cache(maxsize=4096)
def infer_kind(label: str, unit: str) -> str:
    label, unit = label.strip().lower(), unit.strip().lower().replace("µ", "u").replace("μ", "u")
    words = re.findall(r"[a-z]+", label) + re.findall(r"[a-z0-9]+", label)
    for kind, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    if re.fullmatch(_LEAD, label) and not (label[0] == "d" and unit == "uv"):
        return "ecg"
    if re.match(rf"{_SCALP_SITE}\b", label):
        return "eeg"
    return {"us": "eda", "mmhg": "bp"}.get(unit, "other")


def unique_labels(labels: Iterable[str]) -> list[str]:
    """Blank labels become `ch<index>`; repeats get `#2`, `#3` and so on."""
    wanted = [label or f"ch{index}" for index, label in enumerate(labels)]
    taken: dict[str, None] = {}
    reserved = set(wanted)
    for label in wanted:
        name, count = label, 1
        while name in taken or (count > 1 and name in reserved):
            count += 1
            name = f"{label}#{count}"
        taken[name] = None
    return list(taken)

"""The level that the others are compared with, when the user names none."""

import re

import numpy as np

from genefactor.stages.traits.variables import Variable

FEWEST_IN_REFERENCE = 3

# The likeliest baseline comes first.
_BASELINES = (
    "control", "controls", "ctrl", "ctl", "normal", "healthy", "wt", "wild type", "wildtype",
    "untreated", "unstimulated", "uninfected", "unaffected", "vehicle", "dmso", "mock", "sham",
    "placebo", "baseline", "reference", "naive", "pre", "before", "none", "never", "negative",
    "neg", "no", "false", "absent", "low",
)  # fmt: skip


def default_reference(variable: Variable) -> int:
    """The position of a level that reads like a baseline, or else of the first one."""
    if not variable.levels:
        return 0
    phrases = [" ".join(re.findall(r"[^\W_]+", level.casefold())) for level in variable.levels]
    for baseline in _BASELINES:
        if baseline in phrases:
            return phrases.index(baseline)
    for baseline in _BASELINES:  # as one word of several: "adjacent normal", but not "non-normal"
        holders = [
            index
            for index, phrase in enumerate(phrases)
            if f" {baseline} " in f" {phrase} " and not phrase.startswith(("non ", "not "))
        ]
        if len(holders) == 1:
            return holders[0]
    if len(variable.levels) == 2:
        return 0
    # Every contrast is only as precise as the reference's mean.
    return int(np.argmax(variable.counts >= min(FEWEST_IN_REFERENCE, variable.counts.max())))

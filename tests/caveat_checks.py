"""The check that caveats are whole sentences, and appear exactly where something is estimated."""

import math

import numpy as np

import adaptens as at

PROVED = {"derivative_bound": lambda n: 1.0}
NO_ORDER = {"derivative_bound": lambda n: math.inf if n else 1.0}
SAMPLED = "only sampled, so a narrow feature may have been missed; give its derivative_bound"


def check_caveats(thing, *expected):
    """Of a factor or an expansion. Sentence k must hold the words expected[k]."""
    if isinstance(thing, at.Factor):
        image = thing.apply(thing.basis.first(2), np.ones((2, 1)), 0.1)
        guaranteed = image.guaranteed and thing.bounds().guaranteed
        assert thing.T.caveats() == thing.caveats()
    else:
        guaranteed = thing.approximate(0.1).guaranteed
    caveats = thing.caveats()
    assert isinstance(caveats, tuple)
    assert guaranteed == (not caveats)
    assert len(caveats) == len(expected), caveats
    for sentence, words in zip(caveats, expected, strict=True):
        assert words in sentence
        assert (sentence[0].isupper(), sentence[-1], "proof" in sentence) == (True, ".", True)

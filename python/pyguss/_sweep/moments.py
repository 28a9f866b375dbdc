"""Means and their confidence intervals, gathered a batch of trials at a time."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pyguss._types import Array

_UPPER = 0.975  # of a 95 % interval


def student_quantile(degrees: int) -> float:
    """Student's t at 97.5 %: exact for 1 and 2 degrees of freedom, else within 0.2 %."""
    if degrees == 1:
        return math.tan(math.pi * (_UPPER - 0.5))
    if degrees == 2:
        return (2 * _UPPER - 1) / math.sqrt(2 * _UPPER * (1 - _UPPER))
    z = NormalDist().inv_cdf(_UPPER)
    corrections = (  # the Cornish-Fisher expansion in 1 / degrees
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + math.fsum(term / degrees**order for order, term in enumerate(corrections, start=1))


class Moments(NamedTuple):
    trials: int
    mean: Array
    scatter: Array  # the sum of squared deviations from the mean

    @classmethod
    def of(cls, samples: Array) -> "Moments":
        """Over the last axis."""
        mean = samples.mean(axis=-1)
        return cls(samples.shape[-1], mean, np.sum((samples - mean[..., None]) ** 2, axis=-1))

    def merged(self, other: "Moments") -> "Moments":
        trials = self.trials + other.trials
        shift, share = other.mean - self.mean, other.trials / trials
        scatter = self.scatter + other.scatter + shift**2 * self.trials * share
        return Moments(trials, self.mean + shift * share, scatter)

    def half_width(self, scatter: float) -> float:
        """Half the 95 % interval of a mean, given its sum of squared deviations, `scatter`."""
        variance = max(scatter, 0.0) / (self.trials - 1)
        return student_quantile(self.trials - 1) * math.sqrt(variance / self.trials)

"""The trait of each kind in which the data stand out most, allowing for the number of traits.

Every replicate has a most unusual trait too. So the data's is ranked among those, which needs no theory
and holds however the traits depend on each other.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.diagnostics.bands import Z_FAIL, sds_off
from abcstable.diagnostics.misfit.traits import Trait

WARN = 2.6  # sds; a sound fit passes this about once in 200 for each check

_LEVELS = (0.023, 0.159, 0.5, 0.841, 0.977)  # of a normal law at -2, -1, 0, 1 and 2 sds
_CHANCE_RATIO = 0.5  # Among 400 normal values, noise adds up to so much to the ratio of those distances.
_MOST_NAMED = 5
_ADVICE = {
    "fit-trend": "The model lacks a trend or a change over the rows, and its parameters bend to make up for "
    "that. Add it to the model, or fit a stretch of the data that is steady.",
    "fit-memory": "The model misses how rows depend on earlier ones, as with an echo or a season, so its "
    "intervals mislead. Add that lag to it.",
    "fit-extremes": "The model's tails are not those of the data, and extreme rows may sway the fit. Correct "
    "any that are errors. Otherwise change the law of the noise, or let a few rows come from another.",
    "fit-features": "No parameters give data like these, so the posterior depends on which features were "
    "trusted. Look at the report's plots and the priors. If those are right, the model lacks something.",
}


class Misfits(NamedTuple):
    """Each array has an entry for each check."""

    checks: np.ndarray
    names: np.ndarray  # of the worst trait
    counts: Ints  # of the traits tested
    sds: Floats  # how far the worst one stands out, allowing for their number
    drawn: Floats  # (checks, 1 + replicates): its values, the data's first
    culprits: Ints  # (checks, 1 + named): how many values make an extreme, and the places of the worst

    @classmethod
    def of(cls, traits: list[Trait], values: Floats) -> "Misfits":
        """`traits` are the data's, and `values` (1 + replicates, traits) has theirs first."""
        found, z = [], np.abs(_normal_scores(values))
        for check in dict.fromkeys(trait.check for trait in traits):
            own = np.flatnonzero([trait.check == check for trait in traits])
            worst, sds = own[z[0, own].argmax()], float(sds_off(z[:, own].max(axis=1)))
            trait, drawn = traits[worst], values[:, worst]
            found.append((check, trait.name, own.size, sds, drawn, _culprits(trait, drawn)))
        return cls(*map(np.array, zip(*found, strict=True)))

    def judged(self, data: Floats, rows: Ints, noun: str) -> list[Check]:
        """`rows` has the number of each value's row, which a message calls by that `noun`."""
        verdicts = []
        for check, name, count, sds, drawn, (total, *places) in zip(*self, strict=True):
            low, high = np.quantile(drawn[1:], [0.025, 0.975])
            size = np.abs([drawn[0], low, high]).max()
            # There are digits enough to tell the ends apart, and to write 230 in place of 2.3e+02.
            digits = int(np.clip(np.log10(max(100 * (size / (high - low + 1e-300) + 1), 10 * size)), 2, 7))
            seen = (
                f"{name[0].upper()}{name[1:]} is {drawn[0]:z.{digits}g}; in data drawn from the fit, it is "
                f"{low:z.{digits}g} to {high:z.{digits}g}. As the worst of {count:,}, that is "
                f"{sds:.1f} sds off (warns above {WARN}, fails above {Z_FAIL:g})."
            )
            if total and sds > WARN:
                named = ", ".join(f"{noun} {rows[at]} ({data[at]:.4g})" for at in places[:total])
                seen += f" See {named}{f' and {total - len(places):,} more' * int(total > len(places))}."
            verdicts.append(judge(str(check), seen, _ADVICE[check], warn=sds > WARN, fail=sds > Z_FAIL))
        return verdicts


def _normal_scores(values: Floats) -> Floats:
    """Each column on a scale where it is about normal, so that no trait with long tails hides the others.

    On each side a sinh curve is drawn through the quantiles, as for Johnson's (1949) unbounded law.
    """
    lowest, low, middle, high, highest = np.quantile(values, _LEVELS, axis=0)
    distance, is_above = np.abs(values - middle), values > middle
    # A count may have no spread on one side. Then its smallest step counts as two sds.
    step = np.where(distance > 0, distance, np.inf).min(axis=0)
    least = np.maximum(step, 1e-6 * (np.abs(middle) + highest - lowest))  # float32 rounds by about this much
    near = np.maximum(np.where(is_above, high - middle, middle - low), least)
    far = np.maximum(np.where(is_above, highest - middle, middle - lowest), least)
    ratio = np.divide(far, near, out=np.ones_like(far), where=np.isfinite(far))
    bend = np.arccosh(np.clip((ratio - _CHANCE_RATIO) / 2, 1 + 1e-6, 1e6))
    return np.arcsinh(distance / far * np.sinh(2 * bend)) / bend


def _culprits(trait: Trait, drawn: Floats) -> Ints:
    """Of an extreme that lies too far out: the values beyond where the replicates' reach."""
    culprits = np.zeros(1 + _MOST_NAMED, int)
    if trait.among is not None and trait.places is not None:
        numbers, side = trait.among[0], np.sign(drawn[0] - np.median(drawn[1:]))
        if side == np.sign(drawn[0] - np.median(numbers)):
            count = int(np.sum(side * numbers > np.quantile(side * drawn[1:], 0.975)))
            worst = trait.places[np.argsort(-side * numbers, kind="stable")[:_MOST_NAMED]]
            culprits[0], culprits[1 : 1 + worst.size] = count, worst
    return culprits

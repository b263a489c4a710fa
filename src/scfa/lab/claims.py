"""The paper's claims as ranges that a paired difference should lie in, and the one rule that judges them."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from scfa.lab.trials import MODIFIED_PARRA, REFERENCES, Row

CONFIDENCE = 0.95
COLUMNS = [
    *("number", "section", "claim", "t60", "measure", "methods", "against", "frames", "seeds"),
    *("difference", "ci_low", "ci_high", "unit", "claimed_low", "claimed_high", "verdict"),
]
# Each kind of measure has a unit and a margin. A greater difference is "much", and a smaller one is "the same".
# The margins are about 5 % of what the methods score at T60 = 0.2 s, or a tenth of their gain at 0.6 s.
_UNITS = {"E_A": ("rad", 0.02), "SIIB_gain": ("bit/s", 10.0)}
_DECIBELS = ("dB", 0.5)

Relation = Literal["better", "much better", "worse", "same"]


class Claim(NamedTuple):
    """That some methods, in the mean, stand in a relation to some others, with `least_frames` to a segment or more."""

    section: str
    text: str
    t60: float
    measure: str
    methods: tuple[str, ...]
    relation: Relation
    against: tuple[str, ...]
    least_frames: int = 1

    @property
    def claimed(self) -> tuple[float, float]:
        """The range that the claim gives the difference, which is positive where `methods` do better."""
        margin = _UNITS.get(self.measure, _DECIBELS)[1]
        ranges = {"better": (0, math.inf), "much better": (margin, math.inf), "worse": (-math.inf, 0)}
        return ranges.get(self.relation, (-margin, margin))


_REV, _NO_REV, _PARRA = ("rev1", "rev2"), ("no-rev1", "no-rev2"), (MODIFIED_PARRA,)
_BOXED = (*_NO_REV, *_REV)
# A segment is long from this many frames, which covers the last two of the lengths that are run.
_LONG = 16


def _dereverberation(text: str, measure: str, relation: Relation = "better", least_frames: int = 1) -> list[Claim]:
    return [Claim("VII-C", text, 1.0, measure, _REV, relation, (name,), least_frames) for name in REFERENCES]


def _separation(
    t60: float,
    text: str,
    measure: str,
    methods: tuple[str, ...],
    relation: Relation,
    against: tuple[str, ...],
    least_frames: int = 1,
) -> list[Claim]:
    return [Claim("VII-D", text, t60, measure, methods, relation, against, least_frames)]


# Each entry is one claim, or the same one against each reference method. docs/reproduction.md says how the
# paper's words are read.
CLAIMS = [
    _dereverberation("SCFA finds the late PSD better", "E_l"),
    _dereverberation("SCFA finds the RATF better", "E_A"),
    _dereverberation("The reference finds the source's PSD better", "E_s", "worse"),
    _dereverberation("From 2 frames, SCFA gains more intelligibility", "SIIB_gain", least_frames=2),
    _dereverberation("From 2 frames, SCFA removes more noise", "SSNR_gain", least_frames=2),
    _dereverberation("SCFA underestimates the source's PSD less", "E_s_under"),
    _dereverberation("SCFA overestimates the late PSD less", "E_l_over"),
    _separation(0.2, "Positive PSDs gain intelligibility", "SIIB_gain", ("no-rev",), "better", _PARRA),
    _separation(0.2, "Positive PSDs remove more noise", "SSNR_gain", ("no-rev",), "better", _PARRA),
    _separation(0.2, "The further constraints gain intelligibility", "SIIB_gain", ("no-rev1",), "better", ("no-rev",)),
    _separation(0.2, "The further constraints remove more noise", "SSNR_gain", ("no-rev1",), "better", ("no-rev",)),
    _separation(0.2, "Estimating γ harms the sources' PSDs", "E_s", _REV, "worse", _NO_REV),
    _separation(0.2, "Estimating γ harms the noise PSD", "E_v", _REV, "worse", _NO_REV),
    _separation(0.2, "Estimating γ costs intelligibility", "SIIB_gain", _REV, "worse", _NO_REV),
    _separation(0.2, "Estimating γ removes more noise", "SSNR_gain", _REV, "better", _NO_REV),
    _separation(
        0.2, "no-rev1 does as well as rev2, as the paper is written", "SIIB_gain", ("no-rev1",), "same", ("rev2",)
    ),
    _separation(
        0.2, "no-rev1 does as well as no-rev2, as it may be meant", "SIIB_gain", ("no-rev1",), "same", ("no-rev2",)
    ),
    _separation(0.6, "Estimating γ gives the better RATFs", "E_A", _REV, "better", _NO_REV),
    _separation(0.6, "In long segments it gains as much intelligibility", "SIIB_gain", _REV, "same", _NO_REV, _LONG),
    _separation(0.6, "In long segments it removes much more noise", "SSNR_gain", _REV, "much better", _NO_REV, _LONG),
    _separation(0.6, "The boxes keep the noise PSD from overestimates", "E_v_over", _NO_REV, "better", ("no-rev",)),
    _separation(
        0.6, "The boxes keep the sources' PSDs from underestimates", "E_s_under", _NO_REV, "better", ("no-rev",)
    ),
    _separation(0.6, "SCFA gains much more intelligibility than m. Parra", "SIIB_gain", _BOXED, "much better", _PARRA),
]


def mean_and_interval(values: np.ndarray) -> tuple[float, float, float]:
    """Return the mean of one value for each seed, and the ends of Student's interval for it. One value has none."""
    from scipy.special import stdtrit

    mean, count = float(np.mean(values)), len(values)
    if count < 2:
        return mean, math.nan, math.nan
    reach = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(values, ddof=1) / math.sqrt(count))
    return mean, mean - reach, mean + reach


def verdict(interval: tuple[float, float], claimed: tuple[float, float]) -> str:
    """A claim holds if the whole interval lies in its range, fails if none of it does, and is otherwise unclear."""
    if claimed[0] < interval[0] and interval[1] < claimed[1]:
        return "holds"
    return "fails" if interval[1] <= claimed[0] or claimed[1] <= interval[0] else "unclear"


def judge(rows: list[Row]) -> Iterator[Row]:
    """Yield a line for each claim that the results bear on. Those with the paper's oracle permutation count."""
    for number, claims in enumerate(CLAIMS, 1):
        for claim in claims:
            if (line := _judged(claim, rows)) is not None:
                yield {"number": number, **line}


def _judged(claim: Claim, rows: list[Row]) -> Row | None:
    compared = (*claim.methods, *claim.against)
    scores = {
        (row["seed"], row["frames"], row["method"]): row[claim.measure]
        for row in rows
        if (row["t60"], row["permutation"]) == (claim.t60, "oracle")
        and row["method"] in compared
        and row["frames"] >= claim.least_frames
    }
    seeds, lengths, methods = (sorted({key[axis] for key in scores}) for axis in range(3))
    if len(methods) < len(compared):
        return None

    def by_seed(names: tuple[str, ...]) -> np.ndarray:
        return np.array([np.mean([scores[seed, n, name] for n in lengths for name in names]) for seed in seeds])

    sign = 1 if claim.measure.endswith("_gain") else -1
    difference, low, high = mean_and_interval(sign * (by_seed(claim.methods) - by_seed(claim.against)))
    cells = (
        *(claim.section, claim.text, claim.t60, claim.measure, ", ".join(claim.methods), ", ".join(claim.against)),
        *(" ".join(map(str, lengths)), len(seeds), difference, low, high, _UNITS.get(claim.measure, _DECIBELS)[0]),
        *(*claim.claimed, verdict((low, high), claim.claimed)),
    )
    return dict(zip(COLUMNS[1:], cells, strict=True))

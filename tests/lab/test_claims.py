import math

import numpy as np
import pytest
from scipy import stats

from scfa.lab import claims
from scfa.lab.experiments import FULL, QUICK


def results(schedule, score, seeds=4):
    measures = {claim.measure for both in claims.CLAIMS for claim in both}
    return [
        {"t60": t60, "method": method, "frames": frames, "seed": seed, "permutation": permutation}
        | dict.fromkeys(measures, score(method, frames, seed) if permutation == "oracle" else math.nan)
        for t60, _, methods, sweep in schedule.experiments
        for method in methods
        for frames in sweep
        for seed in range(seeds)
        for permutation in ("oracle", "blind")
    ]


@pytest.mark.parametrize("schedule", [FULL, QUICK])
def test_every_claim_is_judged_and_those_on_the_reference_against_both(schedule):
    lines = list(claims.judge(results(schedule, lambda *_: 0.0)))
    assert {line["number"] for line in lines} == set(range(1, len(claims.CLAIMS) + 1))
    assert len(claims.CLAIMS) >= 18
    assert [line["against"] for line in lines if line["section"] == "VII-C"] == ["ref.", "ref. minus q"] * 7


def test_the_interval_is_that_of_the_paired_t_test():
    random = np.random.default_rng(0)
    # What a seed does to all the methods alike must not widen the interval.
    theirs = 100 * random.normal(size=4)
    ours = theirs + 2 + random.normal(0, 0.3, 4)

    def score(method, frames, seed):
        return 1e3 if frames == 1 and method == "rev1" else (ours if method.startswith("rev") else theirs)[seed]

    lines = {(line["measure"], line["against"]): line for line in claims.judge(results(FULL, score))}
    gain, error = lines["SIIB_gain", "ref."], lines["E_v", "no-rev1, no-rev2"]
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (gain["ci_low"], gain["ci_high"], gain["verdict"]) == (pytest.approx(low), pytest.approx(high), "holds")
    # A greater error is worse, which is what this claim says.
    assert (error["ci_low"], error["ci_high"], error["verdict"]) == (pytest.approx(-high), pytest.approx(-low), "holds")
    assert lines["E_l", "ref."]["verdict"] == "fails"


@pytest.mark.parametrize(
    ("interval", "claimed", "expected"),
    [
        ((1, 2), (0, math.inf), "holds"),
        ((-1, 2), (0, math.inf), "unclear"),
        ((-2, -1), (0, math.inf), "fails"),
        ((0, 0), (0, math.inf), "fails"),
        ((-1, 2), (-10, 10), "holds"),
        ((-11, 11), (-10, 10), "unclear"),
        ((11, 12), (-10, 10), "fails"),
        ((math.nan, math.nan), (-10, 10), "unclear"),
    ],
)
def test_the_one_rule(interval, claimed, expected):
    assert claims.verdict(interval, claimed) == expected

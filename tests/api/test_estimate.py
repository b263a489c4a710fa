import numpy as np
import pytest
from synthetic import MICS, POSITIONS, RATE, draw, mix, scene

import scfa
from scfa.methods.paper.online import OnlineFit
from scfa.model.coherence import distance_matrix
from scfa.model.methods import METHODS
from scfa.model.problem import pose

TIMING = scfa.Timing(subframe=0.016, frame=0.25)


def plane_wave(azimuth, freqs):
    ahead = (POSITIONS - POSITIONS[0]) @ [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0] / 343
    return np.exp(2j * np.pi * freqs[:, None] * ahead)


def test_the_parameters_are_in_the_stated_units():
    random = np.random.default_rng(0)
    dry = random.normal(size=4 * RATE) * np.repeat([1, 3], 2 * RATE)
    audio = mix([(dry, 70)], noise=0, t60=0).audio * 50 + random.normal(size=(4, 4 * RATE)) * [
        [0.3],
        [0.3],
        [0.5],
        [0.2],
    ]
    params = scfa.estimate(audio, RATE, mics=MICS, timing=TIMING)
    assert params.azimuths == pytest.approx([70], abs=2)
    assert np.median(abs(params.ratf[0, ..., 0] - plane_wave(70, params.freqs))) < 0.05
    assert np.median(params.source_psd[0][:, params.times < 1.8]) == pytest.approx(1, rel=0.1)
    assert np.median(params.source_psd[0][:, params.times > 2.2]) == pytest.approx(9, rel=0.1)
    np.testing.assert_allclose(np.median(params.noise_psd[0], 0), [0.09, 0.09, 0.25, 0.04], rtol=0.25)
    assert np.median(params.late_psd) < 0.02
    assert np.median(params.unexplained) < 0.01


@pytest.mark.parametrize(
    "options", [{"timing": TIMING}, {"timing": "paper", "method": "rev1"}, {"online": True, "method": "rev1"}]
)
def test_each_source_keeps_its_direction_in_every_bin_and_segment(options):
    params = scfa.estimate(scene(t60=0).audio, RATE, mics=MICS, reference=2, **options)
    assert params.azimuths == pytest.approx([40, 150], abs=3)
    assert (params.ratf[:, :, 2] == 1).all()
    assert params.source_psd.shape == (2, len(params.freqs), len(params.times))
    assert params.segment_of_frame[-1] == len(params.ratf) - 1
    for j, azimuth in enumerate([40, 150]):
        wave = plane_wave(azimuth, params.freqs)
        assert (abs(params.ratf[..., j] - wave / wave[:, 2:3]).max(2) < 0.3).mean() > 0.85


def test_the_online_segment_slides_by_one_frame_and_follows_its_seed():
    audio = scene(seconds=3).audio
    first, again, other = (scfa.estimate(audio, RATE, sources=2, online=True, seed=seed) for seed in (0, 0, 1))
    assert first.segment_of_frame.tolist() == [0] * 16 + list(range(1, 9))
    np.testing.assert_array_equal(first.ratf, again.ratf)
    np.testing.assert_array_equal(first.ratf[0], other.ratf[0])
    assert not np.array_equal(first.ratf[1], other.ratf[1])


def test_the_online_fit_does_not_depend_on_how_frames_arrive():
    truth, coherence, distances, cpsd = draw(frames=14, sources=1)

    def slide(*runs):
        online = OnlineFit(
            lambda part, bins: pose(part, 1, METHODS["rev1"], coherence=coherence[bins], distances=distances), 1, 6
        )
        return np.array([fit.powers for run in runs for fit in online.extend(run)])

    whole = slide(cpsd)
    np.testing.assert_array_equal(whole, slide(*np.split(cpsd, [2, 7, 8], axis=1)))
    np.testing.assert_allclose(whole[-1], truth.powers[:, -6:], atol=0.01)


def test_distances_or_a_coherence_can_stand_in_for_positions():
    audio, distances = scene((200,), 2).audio, distance_matrix(POSITIONS)
    options = {"sources": 1, "timing": TIMING, "method": "rev"}
    from_positions = scfa.estimate(audio, RATE, mics=MICS, **options)
    for given in {"distances": distances}, {"coherence": lambda freqs: scfa.diffuse_coherence(distances, freqs)}:
        params = scfa.estimate(audio, RATE, **options, **given)
        assert np.isnan(params.azimuths).all()
        assert params.late_psd.sum() == pytest.approx(from_positions.late_psd.sum(), rel=0.02)


@pytest.mark.parametrize("online", [False, True])
def test_digital_silence_has_no_power_and_does_not_hide_the_noise(online):
    audio = np.pad(scene((200,), 3, noise=0.3).audio, ((0, 0), (RATE, RATE)))
    params = scfa.estimate(audio, RATE, mics=MICS, sources=1, timing="paper", method="rev2", online=online)
    assert len(params.times) == 40
    assert not params.source_psd[..., abs(params.times - 2.5) > 1.6].any()
    assert np.median(params.noise_psd[1:-1]) == pytest.approx((0.3 * 0.02) ** 2, rel=0.5)

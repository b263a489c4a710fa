"""Simulated recordings whose true parameters are known (Section VII of the paper)."""

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from scfa.compute.numerics import power
from scfa.errors import InputError
from scfa.lab.signals import check_positive, finite
from scfa.model.coherence import SPEED_OF_SOUND, diffuse_coherence, distance_matrix
from scfa.spectra.covariances import sample_covariances
from scfa.spectra.timing import Framing, Timing, frame_means, frame_of_subframes

_RESPONSE_SECONDS = 0.5
_CENTRE = np.array([3.3, 2.2, 1.5])


def _around(centre: np.ndarray, radius: np.ndarray | float, azimuths: np.ndarray) -> np.ndarray:
    angles = np.radians(azimuths)
    return centre + (radius * np.stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])).T


def placement(seed: int, distance: float = 1.5) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the four microphones and of three sources at about this distance, in metres.

    Seed 0 gives the defaults of `simulate_scene`. Any other moves the array by up to 0.3 m along each axis, and each
    source by up to 30° and a fifth of its distance.
    """
    shift, turn, stretch = np.random.default_rng(seed).uniform(-1, 1, (3, 3)) * (seed > 0)
    centre = _CENTRE + 0.3 * shift
    mics = _around(centre, 0.02 / np.sqrt(2), np.array([45, 135, 225, 315]))
    return mics, _around(centre, distance * (1 + 0.2 * stretch), [50, 160, 285] + 30 * turn)


@dataclass(frozen=True, eq=False)
class Scene:
    """A simulated recording and the truth about it, in the shapes of `scfa.Fit`. Microphone 0 is the reference.

    Attributes:
        audio: (mics, samples).
        rate: In Hz.
        mics: Their positions, (mics, 3), in metres.
        timing: That of the bins and frames below.
        early: Each source's early component at the reference microphone, (sources, samples).
        ratf: The early RATFs, (bins, mics, sources).
        source_psd: The PSDs of `early`, (sources, bins, frames).
        late_psd: The PSD of all the late reverberation, as a mean over the microphones, (bins, frames).
        noise_psd: q, the same at every microphone and in every bin.
    """

    audio: np.ndarray = field(repr=False)
    rate: int
    mics: np.ndarray = field(repr=False)
    timing: Timing
    early: np.ndarray = field(repr=False)
    ratf: np.ndarray = field(repr=False)
    source_psd: np.ndarray = field(repr=False)
    late_psd: np.ndarray = field(repr=False)
    noise_psd: float

    @property
    def cpsd(self) -> np.ndarray:
        """The sample covariances of the audio, (bins, frames, mics, mics)."""
        spectra = Framing(self.timing, self.rate).stft.analyse(self.audio)
        return sample_covariances(spectra, Framing(self.timing, self.rate).per_frame)

    @property
    def distances(self) -> np.ndarray:
        """The distances between the microphones, (mics, mics), in metres."""
        return distance_matrix(self.mics)

    @property
    def coherence(self) -> np.ndarray:
        """Φ of a spherically isotropic field, (bins, mics, mics)."""
        return diffuse_coherence(self.distances, Framing(self.timing, self.rate).stft.freqs)


def simulate_scene(
    dry: np.ndarray,
    rate: int,
    t60: float,
    *,
    room: tuple[float, float, float] = (7.0, 5.0, 4.0),
    mics: np.ndarray | None = None,
    positions: np.ndarray | None = None,
    level: float = 0.1,
    noise_psd: float = 9e-6,
    timing: str | Timing = "paper",
    seed: int = 0,
) -> Scene:
    """Play dry sources in a shoebox room, by the image method. The defaults are the paper's set-up.

    The impulse responses last 0.5 s. Their early part ends one sub-frame after the direct sound reaches microphone 0.

    Args:
        dry: (sources, samples), or (samples,) for one source.
        rate: In Hz.
        t60: The reverberation time in seconds, which sets the walls' absorption by Sabine's formula.
        room: Its length, width and height in metres.
        mics: (mics, 3), in metres from a corner. By default a square with sides of 2 cm around (3.3, 2.2, 1.5).
        positions: Of the sources, (sources, 3). By default 1.5 m from that point, at 50°, 160° and 285°.
        level: The RMS that each source has at microphone 0, with its reverberation.
        noise_psd: q, the variance of each microphone's white noise.
        timing: "paper" or a `Timing`.
        seed: For the noise.

    Example:
        >>> scene = simulate_scene(np.random.default_rng(0).normal(size=(2, 16000)), 16000, t60=0.2)
        >>> scene.audio.shape, scene.ratf.shape, scene.source_psd.shape
        ((4, 16000), (129, 4, 2), (2, 129, 8))
    """
    from scipy.signal import oaconvolve

    dry, size, timing = np.atleast_2d(finite("dry", dry)), finite("room", room), Timing.named(timing)
    check_positive(rate=rate, t60=t60, level=level, noise_psd=noise_psd)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number of at least 0.")
    if size.shape != (3,):
        raise InputError(f"room is {room!r}. Give its length, width and height in metres.")
    usual_mics, usual_positions = placement(0)
    mics = _inside("mics", usual_mics if mics is None else mics, size)
    positions = _inside("positions", usual_positions[: len(dry)] if positions is None else positions, size)
    if dry.ndim != 2 or len(dry) != len(positions) or not dry.any(1).all():
        raise InputError(
            f"dry has shape {dry.shape}, and there are {len(positions)} positions. "
            "Give (sources, samples) with no silent source, and positions= with a row for each."
        )
    if np.linalg.norm(positions[:, None] - mics, axis=2).min() < 0.01:
        raise InputError("A source is within 1 cm of a microphone. Move them apart.")

    stft, per_frame = Framing(timing, rate).stft, Framing(timing, rate).per_frame
    responses, arrivals = _impulse_responses(size, t60, mics, positions, rate)
    taps = np.arange(responses.shape[2])
    early_responses = responses * (taps < arrivals[:, None, None] + stft.length)
    images = oaconvolve(dry[:, None], responses, axes=2)[..., : dry.shape[1]]
    early = oaconvolve(dry[:, None], early_responses, axes=2)[..., : dry.shape[1]]
    gains = level / np.sqrt((images[:, :1] ** 2).mean(2, keepdims=True))
    sound, early = (gains * images).sum(0), gains * early
    transfer = (early_responses @ np.exp(-2j * np.pi * np.outer(taps, stft.freqs / rate))).T

    def psd(signals: np.ndarray) -> np.ndarray:
        frame = frame_of_subframes(stft.count(dry.shape[1]), per_frame)
        return np.stack([frame_means(power(stft.analyse(signal[None])[..., 0]), frame) for signal in signals])

    return Scene(
        audio=sound + np.random.default_rng(seed).normal(scale=np.sqrt(noise_psd), size=sound.shape),
        rate=rate,
        mics=mics.copy(),
        timing=timing,
        early=early[:, 0].copy(),
        ratf=transfer / transfer[:, :1],
        source_psd=psd(early[:, 0]),
        late_psd=psd(sound - early.sum(0)).mean(0),
        noise_psd=noise_psd,
    )


def _inside(name: str, points: np.ndarray, size: np.ndarray) -> np.ndarray:
    points = finite(name, points)
    if points.ndim != 2 or points.shape[1] != 3 or not ((points > 0) & (points < size)).all():
        raise InputError(f"{name} are not all in the room. Give {name}= as rows of x, y, z within {size.tolist()} m.")
    return points


def _impulse_responses(
    size: np.ndarray, t60: float, mics: np.ndarray, positions: np.ndarray, rate: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (sources, mics, taps) responses, and the tap at which each source's sound reaches microphone 0."""
    try:
        import pyroomacoustics
    except ImportError:
        raise InputError("Simulating a room needs pyroomacoustics. Install it: pip install 'scfa[lab]'") from None
    try:
        absorption, order = pyroomacoustics.inverse_sabine(t60, size)
    except ValueError:
        raise InputError(f"No walls make a room of {size.tolist()} m as dry as t60 = {t60} s. Raise t60.") from None
    order = int(np.ceil((order + 1) * min(_RESPONSE_SECONDS / t60, 1)))
    room = pyroomacoustics.ShoeBox(size, fs=rate, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_microphone_array(mics.T)
    for position in positions:
        room.add_source(position)
    room.compute_rir()
    taps = round(_RESPONSE_SECONDS * rate)
    responses = np.array([[np.pad(response, (0, taps))[:taps] for response in at_mic] for at_mic in room.rir], float)
    filter_delay = pyroomacoustics.constants.get("frac_delay_length") // 2
    return responses.swapaxes(0, 1), np.linalg.norm(positions - mics[0], axis=1) / SPEED_OF_SOUND * rate + filter_delay

"""Cut the speech of a recording into excerpts of about a second, each from one direction, and describe each."""

from dataclasses import dataclass, fields

import numpy as np

from scfa.compute.numerics import unit
from scfa.scene.people import tuning
from scfa.scene.people.voices import Voicing
from scfa.scene.tiles import Tiles
from scfa.scene.wavefronts import WavefrontFinder, Wavefronts
from scfa.spectra.smoothing import moving_mean


@dataclass(frozen=True)
class Excerpts:
    """Each array has a row for each excerpt.

    Attributes:
        spans: (excerpts, 2): the numbers in the recording of its first and its last sub-frame.
        direction: The direction that it is from, or −1 if it is from none that is known.
        fronts: Its own direct sound.
        scores: How clearly it is from there, as `Found` has it.
        size: Its voiced sub-frames.
        gliding: Their mean of `pitch.gliding`.
        voices: (excerpts, features), from `Voicing.voice`.
        signatures: (excerpts, numbers): unit vectors of its onsets' covariances at each of the lower frequencies. They
            hold the early reflections, and so differ between two seats in one direction.
    """

    spans: np.ndarray
    direction: np.ndarray
    fronts: Wavefronts
    scores: np.ndarray
    size: np.ndarray
    gliding: np.ndarray
    voices: np.ndarray
    signatures: np.ndarray

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, which: np.ndarray) -> "Excerpts":
        return Excerpts(*(getattr(self, field.name)[which] for field in fields(self)))

    @staticmethod
    def join(parts: "list[Excerpts]") -> "Excerpts":
        """Put them end to end."""
        columns = {field.name: [getattr(part, field.name) for part in parts] for field in fields(Excerpts)}
        fronts = Wavefronts.join(columns.pop("fronts"))
        return Excerpts(fronts=fronts, **{name: np.concatenate(column) for name, column in columns.items()})


def cut_excerpts(tiles: Tiles, finder: WavefrontFinder, onsets: np.ndarray) -> Excerpts | None:
    """Cut where a direction sounds alone, given the (directions, sub-frames) onsets. Give None if none does."""
    voicing = Voicing.of(tiles)
    total = moving_mean(tiles.onsets.sum(0), tuning.ALONE_REACH)
    held = moving_mean(onsets.T, tuning.ALONE_REACH)
    direction = np.where(held.max(1) > tuning.LEAST_OWN_ONSETS * total, held.argmax(1), -1)
    is_alone = held.sum(1) - held.max(1) < tuning.MOST_OTHER_ONSETS * total
    window = tiles.subframes // tuning.EXCERPT_SUBFRAMES
    labels = window * (len(onsets) + 1) + direction + 1
    usable = is_alone & voicing.is_voiced
    used, sizes = np.unique(labels[usable], return_counts=True)
    members = usable & (labels == used[sizes >= tuning.LEAST_EXCERPT_SUBFRAMES, None])
    if not len(members):
        return None
    subframes = [np.flatnonzero(member) for member in members]
    found = finder.find(members * tiles.direct[:, None])
    return Excerpts(
        spans=tiles.subframes[[some[[0, -1]] for some in subframes]],
        direction=direction[[some[0] for some in subframes]],
        fronts=found.fronts,
        scores=found.scores,
        size=members.sum(1),
        gliding=members @ voicing.gliding / members.sum(1),
        voices=np.array([voicing.voice(some) for some in subframes]),
        signatures=_signatures(tiles, members),
    )


def _signatures(tiles: Tiles, members: np.ndarray) -> np.ndarray:
    band = tiles.freqs < tuning.HIGHEST_SIGNATURE
    weights = members * tiles.onsets[band, None]
    diffuse = np.eye(len(tiles.mics), dtype=np.float32).ravel() / len(tiles.mics)
    sums = weights @ (tiles.products[band].swapaxes(1, 2) - diffuse)
    means = sums / (weights.sum(2, keepdims=True) + tuning.SIGNATURE_ONSETS)
    # Half precision keeps an hour within 40 MB.
    return unit(means.swapaxes(0, 1).reshape(len(members), -1), 1).astype(np.float16)

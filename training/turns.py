"""Label the second pass over simulated recordings, for the network that smooths it into turns."""

import numpy as np

from scfa.scene.people.clustering import accumulate_evidence
from scfa.scene.people.counting import count_people
from scfa.scene.people.directions import Directions
from scfa.scene.people.resegmentation import guide_piece
from training.corpus import Corpus
from training.speech import Labelled


def label_people(corpus: Corpus, number: int) -> list[Labelled]:
    """Go through one recording for the people that the package finds, and mark when each really speaks."""
    example, cut = corpus.load("examples", number), corpus.load("segments", number)
    if cut is None:
        return []
    clusters, labels = accumulate_evidence(cut.segments, cut.evidence_builder)
    people = count_people(clusters).people[:, labels]
    if not len(people):
        return []
    directions = Directions.of(cut.segments, np.arange(1, len(people) + 1) @ people - 1, cut.evidence_builder)
    seconds = people @ cut.truth[:, :-1]
    # A talker belongs to the person who has most of their segments. The clustering's mistakes are left out.
    owns = (seconds == seconds.max(0)) & (seconds > 0)
    is_right = (owns * seconds).sum(1) > 0.5 * (people @ cut.truth).sum(1)
    is_right &= (owns * seconds).sum(1) > 0.7 * owns @ seconds.sum(0)
    labelled = []
    for piece in example.pieces:
        spectrogram = piece.opened()[0]
        guided = guide_piece(spectrogram, directions, directions.steering[:0])
        if (kept := is_right[guided.people]).any():
            targets = (owns @ example.speaks[:, spectrogram.subframes])[guided.people[kept], :, None]
            labelled.append(Labelled(guided.features[kept].astype(np.float16), targets))
    return labelled

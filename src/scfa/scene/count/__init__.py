"""Turn a scene into its sources, as many as it has or as the user gave, and warn where the count is in doubt.

A *voice* is a cluster of speech that was judged to be a person. It is a talker unless the user's number of talkers
leaves no place for it. A *spare* source is added only to reach the user's number. It gets a direction that failed the
tests for a source, or no direction if none of those is left.
"""

from dataclasses import replace

import numpy as np

from scfa.errors import InputError, warn
from scfa.limits import MAX_PEOPLE, MAX_SOURCES
from scfa.scene import tuning
from scfa.scene.count.candidates import Candidate, as_sources, in_order, noises_of, place_at, talkers_of, unplaced
from scfa.scene.people.counting import Count, Wanted, count_people
from scfa.scene.people.resegmentation import resegment
from scfa.scene.people.tuning import LIKELY_COUNT, SURE_COUNT
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources


def count_sources(
    scene: Scene,
    *,
    sources: int | None = None,
    talkers: int | None = None,
    limit: int = MAX_PEOPLE,
    kinds_matter: bool = True,
) -> Sources:
    """Choose the sources that the recording has, or as many `sources` or `talkers` as the user gave.

    There is always at least one source, and no more than the `limit`. An uncertain number of talkers gives a warning
    only if `kinds_matter`, which is false for a job that treats speech and noise alike.
    """
    wanted = Wanted(limit)
    if talkers:
        wanted = Wanted(talkers, tuning.FURTHER_TALKER_ODDS, is_of_talkers=True)
    elif sources:
        wanted = Wanted(sources, tuning.FURTHER_SOURCE_ODDS, noises=int((scene.noises.margin >= 1).sum()))
    voices, count = _find_voices(scene, wanted, limit)
    # A given number of sources leaves that of the talkers open if a noise gets one of the outputs.
    is_open = not talkers and (not sources or (wanted.noises and len(voices) < sources))
    if count and kinds_matter and is_open and not len(count.joined):
        _warn_of_doubt(count, voices, limit)
    noises, spares = noises_of(scene, voices)
    people = [voice for voice in voices if voice.is_speech]
    others = [voice for voice in voices if not voice.is_speech] + noises
    people += _further_talkers(scene, talkers or 0, len(people), spares, others)
    chosen = (people + others)[: sources or limit]
    while len(chosen) < (sources or 1):
        # Without a number of talkers, a spare source is taken for one more talker, so that `enhance` loses nobody.
        source = spares.pop(0) if spares else unplaced(scene)
        chosen.append(replace(source, is_speech=bool(people) and talkers is None))
    return as_sources(scene, in_order(chosen))


def _further_talkers(
    scene: Scene, talkers: int, found: int, spares: list[Candidate], others: list[Candidate]
) -> list[Candidate]:
    """Make up the number of `talkers` that the user gave, and take those that are used out of the two lists.

    A spare direction is used first. After that, a talker who sits beside another, and so has no direction of their own,
    is likelier than a noise that is really a talker. Only if nobody at all was found is a noise taken.
    """
    if talkers - found > MAX_SOURCES:
        # Those who were not found may speak at any time, and so count as sounding at once.
        raise InputError(
            f"Only {found} of {talkers} talkers were found, and the limit is {MAX_SOURCES} more than that. "
            "Lower --talkers, or leave it out."
        )
    further = []
    for number in range(found, talkers):
        source = spares.pop(0) if spares else others.pop(0) if others and number == 0 else unplaced(scene)
        further.append(replace(source, is_speech=True))
    return further


def _find_voices(scene: Scene, wanted: Wanted, limit: int) -> tuple[list[Candidate], Count | None]:
    """Cluster the segments into people, and make the second pass for their turns.

    Return the people, followed by any voices beyond the user's number of talkers that are kept as noises. Each voice
    that does not get an output of its own gives a warning.
    """
    if scene.segments is None or scene.evidence is None:
        return [], None
    clusters, labels = scene.evidence
    count = count_people(clusters, wanted)
    # This mask is (voices, segments). The product below turns it into each segment's voice, or −1 for none.
    groups = np.vstack([count.people, count.set_aside])[:, labels]
    voices = talkers_of(resegment(scene, np.arange(1, len(groups) + 1) @ groups - 1, len(groups)))
    voices = [
        replace(voice, embedding=row) for voice, row in zip(voices, groups @ scene.segments.embeddings, strict=True)
    ]
    voices[len(count.people) :] = [replace(voice, is_speech=False) for voice in voices[len(count.people) :]]
    for voice in voices[len(count.people) :]:
        warn(f"A further voice{voice.place} is taken for noise. If it is another talker, raise --talkers.")
    for joined in count.joined[:, labels]:
        place = place_at(scene.segments.steering.azimuths[(scene.segments.direct_bins * joined).argmax()])
        if wanted.is_of_talkers:
            advice = "If it is another talker, raise --talkers."
            warn(f"A further voice{place} is taken for one of the others, who moved. {advice}")
        elif wanted.most > 1:
            advice = "Raise --sources, or leave it out." if wanted.most < limit else f"The limit is {limit} talkers."
            warn(f"A further talker{place} shares the likeliest one's output. {advice}")
    return voices, count


def _warn_of_doubt(count: Count, people: list[Candidate], limit: int) -> None:
    """Give one warning if the count is unsure, with the other counts that are likely."""
    probabilities = count.probabilities[: limit + 1]
    if probabilities[len(people)] >= SURE_COUNT:
        return
    likely = [number for number in np.argsort(-probabilities).tolist() if number != len(people)]
    likely = sorted(likely[:1] + [number for number in likely[1:] if probabilities[number] > LIKELY_COUNT])
    reason = "Two people may share an output, or one may have been taken for noise."
    voices_may_help = bool(people)
    if not people:
        reason = "One may have been taken for noise."
    elif likely[-1] < len(people):
        # The two columns are the log odds of a person and of speech. Speaker embeddings help only if it is speech.
        weakest = count.odds[:, 0].argmin()
        voices_may_help = count.odds[weakest, 1] >= 1 and len(people) > 1
        other = "another of them, who moved" if voices_may_help else "music or noise"
        reason = f"The talker{people[weakest].place or ' who is least certain'} may be {other}."
    has_embeddings = any(np.any(person.embedding) for person in people)
    advice = " Otherwise --voices campplus may settle it." if voices_may_help and not has_embeddings else ""
    # The example is the highest of the other likely counts, since an extra output does less harm than a lost talker.
    warn(
        f"The number of talkers is in doubt: {len(people)} counted, but there may be {' or '.join(map(str, likely))}. "
        f"{reason} If you know the number, give it, as in --talkers {likely[-1] or 1}.{advice}"
    )

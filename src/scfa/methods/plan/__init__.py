"""Turn a recording and the user's settings into decisions: the sources, the timing, the method and the coherence."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scfa import progress
from scfa.errors import InputError, warn
from scfa.fitting.presence import stretches
from scfa.io.people import find_samples
from scfa.io.rttm import KnownTurns
from scfa.methods import tuning
from scfa.methods.denoising import choose_denoiser
from scfa.methods.plan.beamspace import Beamspace
from scfa.methods.plan.setup import ModelSetup
from scfa.methods.plan.traits import Traits, traits_of
from scfa.methods.settings import Denoiser, Settings
from scfa.recording.recording import Recording
from scfa.scene.count import count_sources
from scfa.scene.count.named import named_sources
from scfa.scene.directions import elevations_of
from scfa.scene.scene import Scene, find_scene
from scfa.scene.single import single_source
from scfa.scene.sources import Sources
from scfa.scene.voices.model import VoiceModel, choose_voice_model
from scfa.scene.voices.naming import KnownPeople
from scfa.tuning import SYLLABLE

Kind = Literal["separate", "enhance", "dereverb", "estimate", "diarize"]


def _with_speakers(settings: Settings, known: KnownTurns) -> Settings:
    speakers = len(known.names)
    if settings.talkers not in (None, speakers):
        raise InputError(f"The turns have {speakers} speaker(s), but --talkers is {settings.talkers}. Leave it out.")
    if settings.online and settings.method is None:
        raise InputError("Online, talkers take the outputs as they come, so turns cannot name them. Leave one out.")
    if settings.people is not None:
        raise InputError("Both the turns and --people would name the talkers. Leave one out.")
    return replace(settings, talkers=speakers)


def _check_single(settings: Settings, job: Kind) -> None:
    """Refuse what one microphone cannot do."""
    if job == "estimate" or settings.method is not None:
        raise InputError("The model needs two microphones or more, and beside the playback there is only one.")
    if (settings.sources or 1) > 1 or (settings.talkers or 1) > 1:
        raise InputError(
            "One microphone gives one output for all who are in the room, and the playback is not counted. "
            "Leave out --talkers, --sources and --turns."
        )


def spans_of_speech(scene: Scene, found: Sources, sources: list[int]) -> np.ndarray:
    """Return the (n, 2) times in which the detector finds that any of some sources speaks."""
    probabilities = np.nan_to_num(found.speech[sources].astype(np.float32)).max(0)
    times = scene.hop / scene.recording.rate * np.arange(len(probabilities))
    # The detector misses the faintest ending and start, so to it a pause seems about a syllable longer than it is.
    return stretches(probabilities, times, tuning.SPEAKS, tuning.SURELY_SPEAKS, tuning.LONGEST_PAUSE + SYLLABLE)


def load_voices(settings: Settings) -> tuple[VoiceModel | None, KnownPeople | None]:
    """Return the model of voices and the known people, where the user asked for them."""
    samples = find_samples(settings.people)
    model = choose_voice_model(settings.wanted_voices)
    return model, KnownPeople(samples, model) if samples and model else None


@dataclass(frozen=True)
class Plan:
    """The decisions for one recording, which `make_plan` takes.

    Attributes:
        recording: What is worked on.
        settings: What the user asked for.
        job: What the user wants of it.
        known: The turns that the user gave, or None. The first sources are then their speakers.
        traits: Those of the method that runs.
        model: The model's timing, constraints and coherence.
        beamspace: The channels that the default method works on.
        image_mics: The microphones at which the methods give the sources.
        output_mics: Those of an output's channels. Where that is the reference alone, each source's own stands for it.
        scene: What the first pass found in the room.
        found: Its sources: as many as given, or else as counted.
        names: Each one's name among the known people, or None.
        wanted_denoiser: The denoiser that the user asked for, or None.
    """

    recording: Recording
    settings: Settings
    job: Kind
    known: KnownTurns | None
    traits: Traits
    model: ModelSetup
    beamspace: Beamspace
    image_mics: list[int]
    output_mics: list[int]
    scene: Scene
    found: Sources
    names: list[str | None]
    wanted_denoiser: Denoiser | None

    @property
    def sources(self) -> int:
        """The number of sources."""
        return len(self.found)

    @cached_property
    def references(self) -> np.ndarray:
        """The (sources,) microphone at which each source's level and timing are kept."""
        if self.settings.nearest and self.traits.fits_model:
            return self.found.nearest_mics(self.recording.reference)
        return np.full(self.sources, self.recording.reference)

    @property
    def postfilters(self) -> bool:
        """Whether `filters.postfilter` cleans the talkers.

        It keeps all the speech at one microphone, so it serves only an output that is meant to hold all of it.
        """
        settings, talkers = self.settings, self.found.is_speech.sum()
        keeps_all = talkers == 1 or (talkers > 1 and settings.target is None and not settings.nearest)
        return bool(self.job == "enhance" and self.traits.has_postfilter and settings.removes_all_noise and keeps_all)

    @property
    def postfilter_denoiser(self) -> Denoiser | None:
        """The trained denoiser, if the post-filter runs it to steer its beamformers."""
        return self.wanted_denoiser if self.postfilters and not callable(self.settings.denoise) else None

    @property
    def denoiser(self) -> Denoiser | None:
        """The denoiser, if it runs over the talkers' finished outputs instead."""
        return None if self.postfilter_denoiser else self.wanted_denoiser

    @cached_property
    def elevations(self) -> np.ndarray:
        """Each source's elevation in degrees, or NaN."""
        return elevations_of(self.found.steering.delays[self.found.main], self.scene.grid)

    @cached_property
    def detected_spans(self) -> list[np.ndarray]:
        """Each source's `spans_of_speech`, which every piece needs."""
        return [spans_of_speech(self.scene, self.found, [source]) for source in range(self.sources)]


def make_plan(
    recording: Recording, settings: Settings, job: Kind, *, all_mics: bool = False, known: KnownTurns | None = None
) -> Plan:
    """Check the request, go through the whole recording for its sources, and return the decisions.

    With `all_mics`, each output has a channel for every microphone. `known` are the turns that the user gave. A request
    that cannot be met raises an `InputError` before the long work starts.
    """
    settings = settings if known is None else _with_speakers(settings, known)
    denoiser = choose_denoiser(settings.denoise)
    traits = traits_of(settings, estimates=job == "estimate", is_single=recording.is_single)
    every_mic = list(range(len(recording.channels)))
    output_mics = every_mic if all_mics else [recording.reference]
    image_mics = every_mic if settings.nearest else output_mics
    beamspace = Beamspace(recording, image_mics, reduces=traits.uses_beamspace)
    model = ModelSetup.of(recording, settings, traits, beamspace.longest_piece)
    _check_request(model, job, traits)

    voices, people = load_voices(settings)
    scene, found = _find_sources(recording, settings, job, known, voices, traits.most_talkers)
    names: list[str | None] = people.names_of(found) if people else [None] * len(found)
    if traits.fits_model:
        if job not in ("estimate", "diarize") and not all_mics and settings.reference is None:
            _warn_of_own_mics(found)
        if _given_sources(settings) is None and job != "diarize":
            _warn_of_too_many(model, found.most_at_once, job)
        model = model.suited_to(len(found))
    return Plan(
        recording,
        settings,
        job,
        known,
        traits,
        model,
        beamspace,
        image_mics,
        output_mics,
        scene,
        found,
        names,
        denoiser,
    )


def _given_sources(settings: Settings) -> int | None:
    """Return how many sources the user asked to be fitted, if any.

    One source with a target means one output. The other talkers must still be fitted, so that they can be left out.
    """
    return None if settings.sources == 1 and settings.target is not None else settings.sources


def _check_request(model: ModelSetup, job: Kind, traits: Traits) -> None:
    settings = model.settings
    if settings.nearest and job == "estimate":
        raise InputError("Parameters are relative to one microphone, so it cannot be 'nearest'. Give its channel.")
    if traits.has_own_model and any(
        given is not None for given in (settings.timing, settings.coherence, settings.distances)
    ):
        raise InputError("Online, the default method has its own timing and coherence. Name a method to choose them.")
    if model.recording.is_single:
        _check_single(settings, job)
    else:
        sources = _given_sources(settings) or 1
        model.suited_to(sources).identifiability(sources).require()
    if (settings.talkers or 0) > traits.most_talkers:
        raise InputError(
            f"There are {settings.talkers} talkers, and the limit is {traits.most_talkers} where all are fitted at "
            "once, as with --method and --online. Leave those out."
        )


def _find_sources(
    recording: Recording, settings: Settings, job: Kind, known: KnownTurns | None, voices: VoiceModel | None, limit: int
) -> tuple[Scene, Sources]:
    """Make the two passes over the recording, for at most `limit` sources."""
    sources, talkers = _given_sources(settings), settings.talkers
    if recording.is_single:
        return single_source(recording.microphones, voices, talkers)
    with progress.part(0, 2):
        scene = find_scene(recording, needs_azimuths=settings.target is not None, voices=voices)
    with progress.part(1, 2):
        if known is not None:
            return scene, named_sources(scene, known, recording.rate, sources=sources, limit=limit)
        kinds_matter = job not in ("dereverb", "estimate")
        return scene, count_sources(scene, sources=sources, talkers=talkers, limit=limit, kinds_matter=kinds_matter)


def _warn_of_own_mics(found: Sources) -> None:
    if found.have_own_mics:
        warn(
            "Each talker seems to have a microphone of their own, but all are given as the first one hears them. "
            "They are much cleaner with --reference nearest, or reference='nearest'."
        )


def _warn_of_too_many(model: ModelSetup, at_once: int, job: Kind) -> None:
    """Warn if so many simultaneous sources are as many as the array can identify, or more."""
    counts = model.without_late().identifiability(at_once)
    limit = f"{counts.mics} microphones can tell apart"
    if not counts.exact_condition:
        advice = f"Record with {counts.least_mics(exact=True)} microphones or more, and for longer, if you can."
        warn(f"{counts.sources} sources are more than {limit}, so the outputs hold some of each other. {advice}")
    elif model.settings.talkers is None and 1 < counts.sources == counts.most_sources(exact=True):
        advice = "" if job == "estimate" else " If so, give --talkers."
        warn(f"{counts.sources} sources are as many as {limit}, so some may be two talkers.{advice}")

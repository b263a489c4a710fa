"""Turn a recording and the user's settings into decisions: the sources, the timing, the method and the coherence."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from scfa import progress
from scfa.errors import InputError, warn
from scfa.fitting.presence import stretches
from scfa.io.people import find_samples
from scfa.io.rttm import KnownTurns
from scfa.limits import MAX_PEOPLE, MAX_SOURCES
from scfa.methods import tuning
from scfa.methods.denoising import choose_denoiser
from scfa.methods.settings import Settings
from scfa.model import matrices
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.identifiability import Identifiability, identifiability
from scfa.model.methods import Method
from scfa.recording.recording import Recording
from scfa.scene.count import count_sources
from scfa.scene.count.named import named_sources
from scfa.scene.directions import elevations_of
from scfa.scene.scene import Scene, find_scene
from scfa.scene.single import single_source
from scfa.scene.sources import Sources
from scfa.scene.voices.model import VoiceModel, choose_voice_model
from scfa.scene.voices.naming import KnownPeople
from scfa.spectra.timing import Framing, Timing, timing_suited_to

Kind = Literal["separate", "enhance", "dereverb", "estimate", "diarize"]

# What `estimate` fits unless a method is named. Each microphone has its own noise.
_WITH_GEOMETRY = Method(late_box=True, ratf_box="distances")
_WITH_COHERENCE = Method(late_box=True, ratf_box="subframe")
_BLIND = Method(late=False, ratf_box="subframe")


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
    chances = np.nan_to_num(found.speech[sources].astype(np.float32)).max(0)
    times = scene.hop / scene.recording.rate * np.arange(len(chances))
    return stretches(chances, times, tuning.SPEAKS, tuning.SURELY_SPEAKS, tuning.LONGEST_PAUSE + tuning.MISSED_EDGES)


def load_voices(settings: Settings) -> tuple[VoiceModel | None, KnownPeople | None]:
    """Return the model of voices and the known people, where the user asked for them."""
    samples = find_samples(settings.people)
    model = choose_voice_model(settings.wanted_voices)
    return model, KnownPeople(samples, model) if samples and model else None


class Plan:
    """The decisions for one recording. Making it raises an `InputError` if the request cannot be met.

    Attributes:
        recording: What is worked on.
        settings: What the user asked for.
        job: What the user wants of it.
        known: The turns that the user gave, or None. The first sources are then their speakers.
        denoiser: The function that is run over the talkers' outputs, or None.
        postfilters: Whether each talker is cleaned by `filters.postfilter`.
        postfilter_denoiser: The trained denoiser, if the post-filter runs it in place of that, or None.
        scene: What is in the room.
        found: Its sources: as many as given, or else as counted.
        sources: How many those are.
        names: Each one's name among the known people, or None.
        timing: As given, or else as suits the recording.
        stft: That of the timing.
        per_frame: The sub-frames in a frame.
        frames_per_segment: At most as many as the recording has.
        distances: (mics, mics), or None.
        method: The method named, or else the one that `estimate` fits.
        image_mics: The microphones at which the methods give the sources.
        references: (sources,): the microphone at which each one's level and timing are kept.
        output_mics: Those of an output's channels. Where that is the reference alone, each source's own stands for it.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        job: Kind,
        *,
        all_mics: bool = False,
        known: KnownTurns | None = None,
    ) -> None:
        settings = settings if known is None else _with_speakers(settings, known)
        self.known = known
        self.recording = recording
        self.settings = settings
        self.job = job
        self.denoiser = choose_denoiser(settings.denoise)
        if settings.nearest and job == "estimate":
            raise InputError("Parameters are relative to one microphone, so it cannot be 'nearest'. Give its channel.")
        every_mic = list(range(len(recording.channels)))
        self.output_mics = every_mic if all_mics else [recording.reference]
        self.image_mics = every_mic if settings.nearest else self.output_mics
        self._rows = [recording.chosen.index(channel) for channel in recording.channels]
        self.distances = None if recording.positions is None else distance_matrix(recording.positions)
        if settings.distances is not None:
            self.distances = self._used(matrices.checked_distances(settings.distances, len(recording.chosen)))
        has_coherence = self.distances is not None or not isinstance(settings.coherence, str | None)
        default = _BLIND if not has_coherence else _WITH_COHERENCE if self.distances is None else _WITH_GEOMETRY
        self.method = Method.named(settings.method or default)
        matrices.check_geometry_given(self.method, has_coherence or None, self.distances, "--mics or mics=")

        self._choose_timing()

        # One source with a target means one output, and the other talkers must still be fitted to be left out.
        given = None if settings.sources == 1 and settings.target is not None else settings.sources
        # What cannot be done is refused before the long work starts.
        if recording.is_single:
            _check_single(settings, job)
        else:
            self._identifiability(given or 1, self._fitted(given or 1)).require()
        limit = self._most_talkers()
        voices, people = load_voices(settings)
        self.scene, self.found = self._find_sources(given, limit, voices)
        self.sources = len(self.found)
        self.names = people.names_of(self.found) if people else [None] * self.sources
        self.references = np.full(self.sources, recording.reference)
        self.postfilters, self.postfilter_denoiser = False, None
        if recording.is_single:
            return
        if settings.nearest:
            self.references = self.found.nearest_mics(recording.reference)
        elif (
            job not in ("estimate", "diarize")
            and not all_mics
            and settings.reference is None
            and self.found.have_own_mics
        ):
            warn(
                "Each talker seems to have a microphone of their own, but all are given as the first one hears them. "
                "They are much cleaner with --reference nearest, or reference='nearest'."
            )
        self.postfilters = self._can_postfilter()
        if self.postfilters and not callable(settings.denoise):
            self.denoiser, self.postfilter_denoiser = None, self.denoiser
        self.method = self._fitted(self.sources)
        if given is None and job != "diarize":
            self._warn_of_too_many()

    def _can_postfilter(self) -> bool:
        """The post-filter keeps all speech at one microphone, so it serves only an output that is meant to."""
        settings, talkers = self.settings, self.found.is_speech.sum()
        is_default = settings.method is None and not settings.online and settings.removes_all_noise
        keeps_all = talkers == 1 or (talkers > 1 and settings.target is None and not settings.nearest)
        return bool(self.job == "enhance" and is_default and keeps_all)

    def _most_talkers(self) -> int:
        """Return the limit, and refuse a count past it. Only the default method leaves out those who are silent."""
        settings = self.settings
        if self.job != "estimate" and settings.method is None and not settings.online:
            return MAX_PEOPLE
        if (settings.talkers or 0) > MAX_SOURCES:
            raise InputError(
                f"There are {settings.talkers} talkers, and the limit is {MAX_SOURCES} where all are fitted at once, "
                "as with --method and --online. Leave those out."
            )
        return MAX_SOURCES

    def _find_sources(self, given: int | None, limit: int, voices: VoiceModel | None) -> tuple[Scene, Sources]:
        recording, talkers = self.recording, self.settings.talkers
        if recording.is_single:
            return single_source(recording.microphones, voices, talkers)
        with progress.part(0, 2):
            scene = find_scene(recording, needs_azimuths=self.settings.target is not None, voices=voices)
        with progress.part(1, 2):
            if self.known is not None:
                return scene, named_sources(scene, self.known, recording.rate, sources=given, limit=limit)
            kinds_matter = self.job not in ("dereverb", "estimate")
            return scene, count_sources(scene, sources=given, talkers=talkers, limit=limit, kinds_matter=kinds_matter)

    def _fitted(self, sources: int) -> Method:
        """Leave γ out where it is one unknown too many, unless the user named the method."""
        if self.settings.method is None and not self._identifiability(sources, self.method).exact_condition:
            return replace(self.method, late=False)
        return self.method

    def _warn_of_too_many(self) -> None:
        counts = self._identifiability(self.found.most_at_once, replace(self.method, late=False))
        limit = f"{counts.mics} microphones can tell apart"
        if not counts.exact_condition:
            mend = f"Record with {counts.least_mics(exact=True)} microphones or more, and for longer, if you can."
            warn(f"{counts.sources} sources are more than {limit}, so the outputs hold some of each other. {mend}")
        elif self.settings.talkers is None and 1 < counts.sources == counts.most_sources(exact=True):
            mend = "" if self.job == "estimate" else " If so, give --talkers."
            warn(f"{counts.sources} sources are as many as {limit}, so some may be two talkers.{mend}")

    @property
    def elevations(self) -> np.ndarray:
        """Each source's elevation in degrees, or NaN."""
        return elevations_of(self.found.fronts.delays[self.found.main], self.scene.grid)

    @cached_property
    def detected_spans(self) -> list[np.ndarray]:
        """Each source's `spans_of_speech`, which every piece needs."""
        return [spans_of_speech(self.scene, self.found, [source]) for source in range(self.sources)]

    @cached_property
    def coherence(self) -> np.ndarray | None:
        """Φ, (bins, mics, mics), or None without geometry."""
        given = self.settings.coherence
        freqs = self.stft.freqs
        if not isinstance(given, str | None):
            given = given(freqs) if callable(given) else given
            return self._used(matrices.checked_coherence(given, len(freqs), len(self.recording.chosen)))
        if self.distances is None:
            return None
        speed = self.method.speed_of_sound
        return diffuse_coherence(self.distances, freqs, field=given or "spherical", speed_of_sound=speed)

    def _used(self, array: np.ndarray) -> np.ndarray:
        return array[..., self._rows, :][..., self._rows]

    def _choose_timing(self) -> None:
        recording, settings = self.recording, self.settings
        if settings.timing or settings.online:
            self.timing = Timing.named(settings.timing or "paper")
        else:
            suited = timing_suited_to(
                recording.sounding_samples / recording.rate,
                recording.length / recording.rate,
                refits_subframes=settings.method is None and self.job != "estimate",
            )
            self.timing = replace(suited, segment=min(suited.segment, recording.longest_piece / recording.rate))
        framing = Framing(self.timing, recording.rate)
        self.stft, self.per_frame = framing.stft, framing.per_frame
        frames = max(self.stft.count(recording.length) // self.per_frame, 1)
        self.frames_per_segment = min(framing.per_segment, frames)

    def _identifiability(self, sources: int, method: Method) -> Identifiability:
        return identifiability(len(self.recording.channels), sources, self.frames_per_segment, method)

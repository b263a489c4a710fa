"""One recording from its files to its results, in pieces. The results appear together, or not at all."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfa import progress
from scfa.api.diarize import Source, describe_sources
from scfa.compute.threads import using_threads
from scfa.errors import channels_counted_from, collect_warnings, warn
from scfa.io.audio import AudioReader
from scfa.io.audio_out import AudioWriter, check_audio_fits, check_audio_suffix
from scfa.io.outputs import StagedOutputs, staged_standard_output
from scfa.io.parameters import Parameters, check_parameter_suffix, write_parameters
from scfa.io.paths import STANDARD_STREAM
from scfa.io.rttm import Turn, read_rttm, talk_seconds, write_rttm
from scfa.jobs.reporting import ReportCollector
from scfa.jobs.results.folder import SourceFolder
from scfa.jobs.results.summary import Summary, source_entries, summarise
from scfa.methods.paper.parameters import parameters_along
from scfa.methods.plan import Kind, Plan, make_plan
from scfa.methods.playback import FarEnd
from scfa.methods.separation import NOBODY_SPEAKS, Separation
from scfa.methods.settings import Settings
from scfa.methods.turns import detected_turns
from scfa.recording.recording import Recording


class _Found(NamedTuple):
    """The summary's sources and notes, the turns, and the staged files of the outputs' audio with their gains."""

    sources: list[Summary]
    notes: list[str]
    turns: list[Turn]
    audio: dict[Path, float]


@dataclass(frozen=True)
class Job:
    """What to do with one recording.

    Attributes:
        kind: Which command.
        inputs: One file, or one for each microphone.
        output: A file or, for "separate", a folder. For audio and turns, "-" is standard output.
        settings: The user's choices.
        images: Whether to write each output as all the microphones hear it.
        report: Where to write the HTML page, if anywhere.
        bits: 16, 24 or 32, for audio of integers. None leaves it to the format.
        turns: An RTTM file of the turns, if they are known.
        split: Whether "separate" also writes each turn as a file.
    """

    kind: Kind
    inputs: Sequence[Path]
    output: Path
    settings: Settings
    images: bool = False
    report: Path | None = None
    bits: int | None = None
    turns: Path | None = None
    split: bool = False

    def run(self) -> Summary:
        """Do the job, and return what `summary.json` holds. Its channels and those in messages count from 1."""
        return self.run_with_turns()[0]

    def run_with_turns(self) -> tuple[Summary, list[Turn]]:
        """Do the job, and return the turns too."""
        other_inputs = [path for path in (self.settings.mics, self.turns) if isinstance(path, str | Path)]
        other_inputs += self.settings.voice_files()
        with ExitStack() as stack:
            warnings = stack.enter_context(collect_warnings())
            stack.enter_context(channels_counted_from(1))
            stack.enter_context(using_threads(self.settings.threads))
            outputs = stack.enter_context(StagedOutputs([*self.inputs, *other_inputs]))
            main = self._stage_main(outputs, stack)
            page = None if self.report is None else outputs.stage(self.report)

            progress.advance("Checking the recording", 0)
            plan = self._plan(stack.enter_context(AudioReader(self.inputs)), main)
            report = ReportCollector(plan) if page else None
            if isinstance(main, SourceFolder):
                found = self._separate(plan, main.stage_sources, report)
            elif self.kind == "diarize":
                found = _diarize(plan, main, self.inputs)
            elif self.kind == "estimate":
                found = _estimate(plan, main, report)
            else:
                found = self._separate(plan, lambda _: {self.output.name: main}, report)
            summary = summarise(plan, found.sources, warnings, found.notes)
            if isinstance(main, SourceFolder):
                main.finish(self.inputs, summary, found.turns, plan.known)
            if page and report:
                report.write_report(page, [path.name for path in self.inputs], summary, found.turns, found.audio)
        return summary, found.turns

    def _stage_main(self, outputs: StagedOutputs, stack: ExitStack) -> SourceFolder | Path:
        """Give the folder of the sources, or the file to write in place of the parameters or the one audio file."""
        if self.kind == "separate":
            return SourceFolder(self.output, outputs, split=self.split, bits=self.bits)
        if self.kind == "estimate":
            check_parameter_suffix(self.output)
        elif self.output == STANDARD_STREAM:
            return stack.enter_context(
                staged_standard_output("output.rttm" if self.kind == "diarize" else "output.wav")
            )
        elif self.kind != "diarize":
            check_audio_suffix(self.output)
        return outputs.stage(self.output)

    def _plan(self, reader: AudioReader, main: SourceFolder | Path) -> Plan:
        recording = Recording(reader, self.settings.select(reader.channels))
        known = None if self.turns is None else read_rttm(self.turns, recording.length / recording.rate, self.inputs)
        if isinstance(main, Path) and self.kind in ("enhance", "dereverb"):
            channels = len(recording.channels) if self.images else 1
            check_audio_fits(main, recording.rate, channels, recording.length, self.bits)
        return make_plan(recording, self.settings, self.kind, all_mics=self.images, known=known)

    def _separate(self, plan: Plan, stage: Callable[[int], dict[str, Path]], report: ReportCollector | None) -> _Found:
        """Write the audio, to the files that `stage` gives by their names for so many outputs."""
        separation = Separation(plan)
        files = stage(separation.outputs)
        with ExitStack() as stack:
            layout = (plan.recording.rate, len(plan.output_mics), plan.recording.length)
            writers = [stack.enter_context(AudioWriter(path, *layout, self.bits)) for path in files.values()]
            for block in separation if report is None else map(report.add_block, separation):
                for writer, image in zip(writers, block, strict=True):
                    writer.write(image)
        turns = separation.turns
        energies = np.array([output.energy for output in separation.descriptions])
        sources = source_entries(list(files), describe_sources(plan, separation, turns), energies)
        gains = {path: writer.gain for path, writer in zip(files.values(), writers, strict=True)}
        return _Found(sources, separation.notes, turns, gains)


def _diarize(plan: Plan, path: Path, inputs: Sequence[Path]) -> _Found:
    """Write the turns alone. The talkers have the names and the order that `separate` gives them."""
    turns, talkers = detected_turns(plan), int(plan.found.is_speech.sum())
    seconds = talk_seconds(turns, talkers)
    if (found := np.count_nonzero(seconds)) < talkers:
        warn(f"Only {found} of the {talkers} talkers were found, so the others have no turns. Try without --talkers.")
    sources = _described(plan, seconds)
    if (far_end := FarEnd.of(plan)) and far_end.is_speech:
        turns = far_end.among_turns(turns)
        sources.append(Source("speech", math.nan, talk_seconds(turns, talkers + 1)[-1], playback=True))
    names = [f"source_{number + 1}" for number in range(len(sources))]
    write_rttm(path, turns, [source.name or name for source, name in zip(sources, names, strict=True)], inputs)
    return _Found(source_entries(names, sources, None), [] if sources else [NOBODY_SPEAKS], turns, {})


def _estimate(plan: Plan, path: Path, report: ReportCollector | None) -> _Found:
    energies = np.zeros(plan.sources)

    def measured() -> Iterator[Parameters]:
        for part in parameters_along(plan):
            energies[:] += part.source_psd.sum((1, 2))
            if report:
                report.add_parameters(part)
            yield part

    write_parameters(path, measured())
    names = [f"source {number + 1}" for number in range(plan.sources)]
    return _Found(source_entries(names, _described(plan, [math.nan] * plan.sources), energies), [], [], {})


def _described(plan: Plan, seconds: list[float]) -> list[Source]:
    """Describe the first sources as they were found, given the talk time of each."""
    found = zip(plan.found.is_speech, plan.found.azimuths.tolist(), plan.elevations.tolist(), strict=True)
    return [
        Source("speech" if is_speech else "other", azimuth, talk, name, elevation=elevation)
        for (is_speech, azimuth, elevation), talk, name in zip(found, seconds, plan.names, strict=False)
    ]

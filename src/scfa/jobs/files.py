"""One recording from its files to its results, in pieces. The results appear together, or not at all."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scfa import progress
from scfa.compute.threads import using_threads
from scfa.errors import channels_counted_from, collect_warnings
from scfa.io.audio import AudioReader
from scfa.io.audio_out import AudioWriter, check_audio_fits, check_audio_suffix
from scfa.io.outputs import StagedOutputs, staged_standard_output
from scfa.io.parameters import check_parameter_suffix, write_parameters
from scfa.io.paths import STANDARD_STREAM
from scfa.jobs.reporting import ReportCollector
from scfa.methods.paper.parameters import parameters_along
from scfa.methods.plan import Kind, Plan
from scfa.methods.separation import Separation
from scfa.methods.settings import Settings
from scfa.recording.recording import Recording
from scfa.scene.directions import line_axis

Summary = dict[str, Any]
SUMMARY_NAME = "summary.json"


@dataclass(frozen=True)
class Job:
    """What to do with one recording.

    Attributes:
        kind: Which command.
        inputs: One file, or one for each microphone.
        output: A file or, for "separate", a folder. For audio, "-" is standard output.
        settings: The user's choices.
        images: Whether to write each output as all the microphones hear it.
        report: Where to write the HTML page, if anywhere.
        bits: 16, 24 or 32, for audio of integers. None leaves it to the format.
    """

    kind: Kind
    inputs: Sequence[Path]
    output: Path
    settings: Settings
    images: bool = False
    report: Path | None = None
    bits: int | None = None

    def run(self) -> Summary:
        """Do the job, and return what `summary.json` holds. Its channels and those in messages count from 1."""
        geometry = [Path(self.settings.mics)] if isinstance(self.settings.mics, str | Path) else []
        with ExitStack() as stack:
            warnings = stack.enter_context(collect_warnings())
            stack.enter_context(channels_counted_from(1))
            stack.enter_context(using_threads(self.settings.threads))
            outputs = stack.enter_context(StagedOutputs([*self.inputs, *geometry]))
            main = self._stage_main(outputs, stack)
            page = None if self.report is None else outputs.stage(self.report)

            progress.advance("Checking the recording", 0)
            reader = stack.enter_context(AudioReader(self.inputs))
            recording = Recording(reader, self.settings.select(reader.channels))
            if self.kind not in ("separate", "estimate"):
                channels = len(recording.channels) if self.images else 1
                check_audio_fits(main, recording.rate, channels, recording.length, self.bits)
            plan = Plan(recording, self.settings, self.kind, all_mics=self.images)
            report = ReportCollector(plan) if page else None
            if self.kind == "estimate":
                sources, notes = self._estimate(plan, main, report), list[str]()
            else:
                sources, notes = self._separate(plan, main, outputs, report)
            summary = _summary(plan, sources, warnings, notes)
            if self.kind == "separate":
                write_json(main, summary)
            if page and report:
                report.write_report(page, [path.name for path in self.inputs], summary)
        return summary

    def _stage_main(self, outputs: StagedOutputs, stack: ExitStack) -> Path:
        """Give the file to write in place of the summary, the parameters or the one audio file."""
        if self.kind == "separate":
            return outputs.stage(self.output / SUMMARY_NAME)
        if self.kind == "estimate":
            check_parameter_suffix(self.output)
        elif self.output == STANDARD_STREAM:
            return stack.enter_context(staged_standard_output("output.wav"))
        else:
            check_audio_suffix(self.output)
        return outputs.stage(self.output)

    def _separate(
        self, plan: Plan, main: Path, outputs: StagedOutputs, report: ReportCollector | None
    ) -> tuple[list[Summary], list[str]]:
        """Write the audio. Return the summary's sources and notes."""
        separation = Separation(plan)
        names, paths = [self.output.name], [main]
        if self.kind == "separate":
            names = [f"source_{number + 1}.wav" for number in range(separation.outputs)]
            paths = [outputs.stage(self.output / name) for name in names]
            for name in _earlier_sources(self.output / SUMMARY_NAME):
                outputs.remove_on_success(self.output / name)
        with ExitStack() as files:
            layout = (plan.recording.rate, len(plan.image_mics), plan.recording.length)
            writers = [files.enter_context(AudioWriter(path, *layout, self.bits)) for path in paths]
            for block in separation if report is None else map(report.add_block, separation):
                for writer, image in zip(writers, block, strict=True):
                    writer.write(image)
        if report:
            report.add_activity(*separation.activity)
        return _sources(names, separation.is_speech, separation.azimuths, separation.energies), separation.notes

    def _estimate(self, plan: Plan, main: Path, report: ReportCollector | None) -> list[Summary]:
        energies = np.zeros(plan.sources)

        def measured() -> Iterator[Any]:
            for part in parameters_along(plan):
                energies[:] += part.source_psd.sum((1, 2))
                if report:
                    report.add_parameters(part)
                yield part

        write_parameters(main, measured())
        return _sources(
            [f"source {number + 1}" for number in range(plan.sources)],
            plan.found.is_speech,
            plan.found.azimuths,
            energies,
        )


def _sources(names: list[str], is_speech: np.ndarray, azimuths: np.ndarray, energies: np.ndarray) -> list[Summary]:
    shares = energies / (energies.sum() or 1)
    return [
        {
            "file": name,
            "kind": "speech" if speech else "other",
            "azimuth_deg": None if np.isnan(azimuth) else round(azimuth, 1),
            "power_share": round(share, 4),
        }
        for name, speech, azimuth, share in zip(names, is_speech, azimuths.tolist(), shares.tolist(), strict=True)
    ]


def _summary(plan: Plan, sources: list[Summary], warnings: list[str], notes: list[str]) -> Summary:
    recording = plan.recording
    if recording.positions is not None and (axis := line_axis(recording.positions)) is not None:
        notes.append(
            f"A line array cannot tell front from back. Azimuths are given from {axis:.0f}° to {axis + 180:.0f}°, "
            "and each source may as well be at its mirror image across the line."
        )
    return {
        "sources": sources,
        "warnings": warnings,
        "notes": notes,
        "counted": plan.settings.sources is None and plan.settings.talkers is None,
        "channels": [channel + 1 for channel in recording.channels],
        "reference": recording.channels[recording.reference] + 1,
        "rate": recording.rate,
        "seconds": recording.length / recording.rate,
    }


def _earlier_sources(summary: Path) -> list[str]:
    """Name the sources that an earlier run wrote here, so that none is left over to be taken for a new one."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        names = [source["file"] for source in json.loads(summary.read_bytes())["sources"]]
        return [name for name in names if re.fullmatch(r"source_\d+\.wav", name)]
    return []


def write_json(path: Path, content: object) -> None:
    """Write JSON that people can read. A file name that is not valid Unicode survives as an escape."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8", errors="backslashreplace")

"""Gather what the report shows while a job runs, in memory that does not grow with the recording."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scfa import progress
from scfa.io.audio import AudioReader
from scfa.io.parameters import Parameters, join_parameters
from scfa.io.rttm import Turn
from scfa.methods.paper.filtering import separate_piece
from scfa.methods.paper.parameters import parameters_along
from scfa.methods.plan import Plan

# Seconds whose parameters and spectrograms the page shows: as many as a picture resolves, and quick to fit.
EXCERPT_SECONDS = 20.0
# Points in a row of the timeline, about two for each pixel, and the fewest seconds between them.
_LEVEL_CELLS, _SHORTEST_CELL = 2400, 0.025


class ReportCollector:
    """Keeps a coarse record of each output's power, and writes the page once the outputs are whole."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        recording = plan.recording
        length = min(round(EXCERPT_SECONDS * recording.rate), recording.longest_piece, recording.length)
        self._start = int(np.clip(recording.loudest - length // 2, 0, recording.length - length))
        self._stop = self._start + length
        self._reference = plan.output_mics.index(recording.reference)
        self._position = 0
        self._peak = recording.scale
        self._cell = max(-(-recording.length // _LEVEL_CELLS), round(_SHORTEST_CELL * recording.rate))
        self._totals = np.zeros((plan.sources + bool(recording.played), -(-recording.length // self._cell)))
        self._counts = np.zeros(self._totals.shape[1])

    def add_block(self, block: np.ndarray) -> np.ndarray:
        """Note the next (outputs, mics, samples) of a separation, and pass them on."""
        signals = block[:, self._reference]
        self._add_powers(self._position + np.arange(signals.shape[1]), signals**2)
        self._position += signals.shape[1]
        self._peak = max(self._peak, abs(signals).max(initial=0))
        return block

    def add_parameters(self, params: Parameters) -> None:
        """Note the next segment of an estimate."""
        self._add_powers((params.times * params.rate).astype(int), params.source_psd.mean(1))

    def write_report(
        self,
        path: Path,
        inputs: list[str],
        summary: Mapping[str, Any],
        turns: Sequence[Turn],
        outputs: Mapping[Path, float],
    ) -> None:
        """Fit the excerpt's parameters, and write the page.

        `outputs` has each output's file, and the gain with which it was written. With none, the excerpt is separated.
        """
        from scfa.report.page import Excerpt, Sound, write_report
        from scfa.report.timeline import Timeline

        plan, recording = self._plan, self._plan.recording
        with progress.instead("Making the report"), ExitStack() as stack:
            params = (
                join_parameters(parameters_along(plan, self._start, self._stop)) if plan.traits.fits_model else None
            )
            excerpt = Excerpt(self._start, self._stop, params)
            after = [
                partial(self._read_output, stack.enter_context(AudioReader(file)), gain)
                for file, gain in outputs.items()
            ]
            if not outputs:
                images = separate_piece(plan, recording.read(self._start, self._stop)[0]).images[:, 0] * recording.scale
                after = [partial(self._read_excerpt, image) for image in images]
            sound = Sound([recording.read_reference, *after], self._peak, is_whole=bool(outputs))
            timeline = Timeline(turns, self._powers()[: len(after)], self._cell / recording.rate)
            write_report(path, inputs, summary, self._settings(summary), timeline, sound, excerpt)

    def _add_powers(self, samples: np.ndarray, powers: np.ndarray) -> None:
        cells = np.clip(samples // self._cell, 0, len(self._counts) - 1)
        self._counts += np.bincount(cells, minlength=len(self._counts))
        for total, values in zip(self._totals, powers, strict=False):
            total += np.bincount(cells, values, len(total))

    def _powers(self) -> np.ndarray:
        """Give (sources, cells). An estimate's frames may be longer than a cell, which then takes the nearest."""
        seen = np.flatnonzero(self._counts)
        nearest = seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, np.arange(len(self._counts)))]
        return self._totals[:, nearest] / self._counts[nearest]

    def _read_output(self, file: AudioReader, gain: float, start: int, stop: int) -> np.ndarray:
        return file.read(start, stop)[self._reference] / gain

    def _read_excerpt(self, samples: np.ndarray, start: int, stop: int) -> np.ndarray:
        return samples[start - self._start : stop - self._start]

    def _settings(self, summary: Mapping[str, Any]) -> dict[str, object]:
        plan, settings, timing = self._plan, self._plan.settings, self._plan.model.timing
        return {
            "geometry": getattr(settings.mics, "name", settings.mics) or "none",
            "channels": ", ".join(map(str, summary["channels"])),
            "reference": summary["reference"],
            "sources": f"{plan.sources}, {'counted' if summary['counted'] else 'as given'}",
            "target": "none" if settings.target is None else f"{settings.target:g}°",
            "method": plan.traits.label,
            "denoiser": "on" if settings.denoise else "off",
            "voices": getattr(settings.wanted_voices, "name", settings.wanted_voices) or "off",
            "objective": settings.objective,
            "timing": f"sub-frames of {1000 * timing.subframe:g} ms, segments of up to {timing.segment:g} s",
            "linear prediction": "on" if settings.predicts else "off",
            "filter": settings.filter + ("" if settings.floor_db is None else f", floor {settings.floor_db:g} dB"),
        }

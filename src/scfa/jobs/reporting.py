"""Gather what the report shows while a job runs, in memory that does not grow with the recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scfa import progress
from scfa.io.parameters import Parameters, join_parameters
from scfa.methods.paper.filtering import separate_piece
from scfa.methods.paper.parameters import parameters_along
from scfa.methods.plan import Plan

# Seconds that the page plays, which keeps it within a few megabytes.
EXCERPT_SECONDS = 20.0
# Points in the plot of activity, about one for each pixel, and the fewest seconds between them.
_ACTIVITY_CELLS, _SHORTEST_CELL = 600, 0.1


class ReportCollector:
    """Keeps an excerpt around the loudest part of a recording, and a coarse record of each output's power."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        recording = plan.recording
        length = min(round(EXCERPT_SECONDS * recording.rate), recording.longest_piece, recording.length)
        self._start = int(np.clip(recording.loudest - length // 2, 0, recording.length - length))
        self._stop = self._start + length
        self._position = 0
        self._cell = max(-(-recording.length // _ACTIVITY_CELLS), round(_SHORTEST_CELL * recording.rate))
        self._after: list[np.ndarray] = []
        self._totals = np.zeros((plan.sources, -(-recording.length // self._cell) + 1))
        self._counts = np.zeros(self._totals.shape[1])

    def add_block(self, block: np.ndarray) -> np.ndarray:
        """Note the next (outputs, mics, samples) of a separation, and pass them on."""
        signals = block[:, self._plan.image_mics.index(self._plan.recording.reference)]
        first = self._position
        self._position += block.shape[2]
        self._after.append(signals[:, max(self._start - first, 0) : max(self._stop - first, 0)].copy())
        return block

    def add_parameters(self, params: Parameters) -> None:
        """Note the next segment of an estimate."""
        self.add_activity((params.times * params.rate).astype(int), params.source_psd.mean(1))

    def add_activity(self, samples: np.ndarray, powers: np.ndarray) -> None:
        """Note the (outputs, frames) power at these samples."""
        cells = samples // self._cell
        self._counts += np.bincount(cells, minlength=len(self._counts))
        for total, values in zip(self._totals, powers, strict=False):
            total += np.bincount(cells, values, len(total))

    def write_report(self, path: Path, inputs: list[str], summary: Mapping[str, Any]) -> None:
        """Fit the excerpt's parameters, and write the page."""
        from scfa.report.page import Excerpt, write_report

        plan, recording = self._plan, self._plan.recording
        with progress.instead("Making the report"):
            audio = recording.read(self._start, self._stop)[0]
            params = join_parameters(parameters_along(plan, self._start, self._stop))
            after = (
                np.hstack(self._after) if self._after else separate_piece(plan, audio).images[:, 0] * recording.scale
            )
            excerpt = Excerpt(self._start / recording.rate, audio[recording.reference] * recording.scale, after, params)
            seen = np.flatnonzero(self._counts)
            activity = (
                (seen + 0.5) * self._cell / recording.rate,
                self._totals[: len(after), seen] / self._counts[seen],
            )
            write_report(path, inputs, summary, self._settings(summary), excerpt, activity)

    def _settings(self, summary: Mapping[str, Any]) -> dict[str, object]:
        plan, settings = self._plan, self._plan.settings
        return {
            "geometry": getattr(settings.mics, "name", settings.mics) or "none",
            "channels": ", ".join(map(str, summary["channels"])),
            "reference": summary["reference"],
            "sources": f"{plan.sources}, {'counted' if summary['counted'] else 'as given'}",
            "target": "none" if settings.target is None else f"{settings.target:g}°",
            "method": f"{settings.method or 'default'}{', online' * settings.online}",
            "denoiser": "on" if plan.denoiser else "off",
            "objective": settings.objective,
            "timing": f"sub-frames of {1000 * plan.timing.subframe:g} ms, segments of up to {plan.timing.segment:g} s",
            "linear prediction": "on" if settings.predicts else "off",
            "filter": settings.filter + ("" if settings.floor_db is None else f", floor {settings.floor_db:g} dB"),
        }

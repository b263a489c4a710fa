"""What `summary.json` holds."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scfa.api.diarize import Source
from scfa.methods.plan import Plan
from scfa.scene.directions import line_axis

Summary = dict[str, Any]
SUMMARY_NAME = "summary.json"


def source_entries(files: Sequence[str], sources: Sequence[Source], energies: np.ndarray | None) -> list[Summary]:
    """Describe each output. One whose talk time is NaN, since no turns were sought, has no `seconds`.

    Without the `energies`, as when only the turns were sought, there is no `power_share`.
    """
    shares = [None] * len(files) if energies is None else (energies / (energies.sum() or 1)).tolist()
    return [
        {
            "file": file,
            **({} if source.name is None else {"name": source.name}),
            "kind": source.kind,
            **({"playback": True} if source.playback else {}),
            "azimuth_deg": None if math.isnan(source.azimuth) else round(source.azimuth, 1),
            **({} if math.isnan(source.elevation) else {"elevation_deg": source.elevation}),
            **({} if math.isnan(source.seconds) else {"seconds": round(source.seconds, 3)}),
            **({} if share is None else {"power_share": round(share, 4)}),
        }
        for file, source, share in zip(files, sources, shares, strict=True)
    ]


def summarise(plan: Plan, sources: list[Summary], warnings: list[str], notes: list[str]) -> Summary:
    """Describe the whole job. Its channels count from 1."""
    recording = plan.recording
    if recording.positions is not None and (axis := line_axis(recording.positions)) is not None:
        notes.append(
            f"A line array cannot tell front from back. Azimuths are given from {axis:.0f}° to {axis + 180:.0f}°, "
            "and each source may as well be at its mirror image across the line."
        )
    in_room = [source for source in sources if "playback" not in source]
    if plan.settings.nearest and len(in_room) == plan.sources and plan.traits.keeps_sources:
        for source, mic in zip(in_room, plan.references, strict=True):
            source["reference"] = recording.channels[mic] + 1
    return {
        "sources": sources,
        "warnings": warnings,
        "notes": recording.notes + notes,
        "counted": plan.settings.sources is None and plan.settings.talkers is None and plan.known is None,
        "channels": [channel + 1 for channel in recording.channels],
        "reference": recording.channels[recording.reference] + 1,
        **recording.corrections(),
        "rate": recording.rate,
        "seconds": recording.length / recording.rate,
    }


def earlier_sources(folder: Path) -> list[Path]:
    """Give the sources that an earlier run wrote here, so that none is left over to be taken for a new one."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        names = [source["file"] for source in json.loads((folder / SUMMARY_NAME).read_bytes())["sources"]]
        return [folder / name for name in names if re.fullmatch(r"source_\d+\.wav", name)]
    return []


def write_json(path: Path, content: object) -> None:
    """Write JSON that people can read. A file name that is not valid Unicode survives as an escape."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8", errors="backslashreplace")

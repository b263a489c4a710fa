"""The folder that `separate` writes: the sources, who spoke when, the summary and, if asked, each turn."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from scfa.errors import InputError
from scfa.io.audio import AudioReader
from scfa.io.outputs import StagedOutputs
from scfa.io.rttm import KnownTurns, Turn, write_rttm
from scfa.jobs.results.split import TurnWriter, remove_earlier_turns
from scfa.jobs.results.summary import SUMMARY_NAME, Summary, earlier_sources, write_json

RTTM_NAME = "talkers.rttm"


class SourceFolder:
    """Stages the folder's files, and removes what is left of an earlier run. Making it checks what can be written."""

    def __init__(self, path: Path, outputs: StagedOutputs, *, split: bool, bits: int | None) -> None:
        if outputs.is_input(path / RTTM_NAME):
            raise InputError(
                f"{path / RTTM_NAME} is an input, and would be overwritten. "
                f"Rename it, as to {path / 'known.rttm'}, or choose another folder for the output."
            )
        self._path = path
        self._outputs = outputs
        self._summary = outputs.stage(path / SUMMARY_NAME)
        self._rttm = outputs.stage(path / RTTM_NAME)
        self._turn_writer = TurnWriter(path, outputs, bits) if split else None
        self._sources: dict[str, Path] = {}
        remove_earlier_turns(path, outputs, split=split)
        for source in earlier_sources(path):
            outputs.remove_on_success(source)

    def stage_sources(self, count: int) -> dict[str, Path]:
        """Give each source's name, and the file to write in its stead."""
        names = [f"source_{number}.wav" for number in range(1, count + 1)]
        self._sources = {name: self._outputs.stage(self._path / name) for name in names}
        return self._sources

    def finish(self, inputs: Sequence[Path], summary: Summary, turns: Sequence[Turn], known: KnownTurns | None) -> None:
        """Write all the rest, once the sources are whole. `known` are the turns that the user gave."""
        stems = [Path(name).stem for name in self._sources]
        names = [source.get("name") for source in summary["sources"]]
        # The turns that the user gave already have their speakers' names, so these lines tell their outputs.
        speakers = stems if known else [name or stem for name, stem in zip(names, stems, strict=True)]
        write_rttm(self._rttm, turns, speakers, inputs, known.origins_of(names) if known else ())
        if self._turn_writer:
            with ExitStack() as stack:
                readers = [stack.enter_context(AudioReader(path)) for path in self._sources.values()]
                self._turn_writer.write(turns, readers, stems, names)
        write_json(self._summary, summary)

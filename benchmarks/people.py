"""How the people of real recordings are counted and, where their turns are known, diarised.

The folder holds one folder for each recording. That has the recording as `mix` with any suffix, an info.json with the
number of `talkers`, and may have mics.csv and truth.rttm.
"""

import argparse
import json
import tempfile
from pathlib import Path

from turns import diarisation_error, speaking

from scfa.jobs.files import Job
from scfa.methods.settings import Settings


def measure(folder: Path, out: Path) -> list[str]:
    """Separate one recording with no count given, and return the cells of the table."""
    mics, truth = folder / "mics.csv", folder / "truth.rttm"
    summary = Job("separate", [next(folder.glob("mix.*"))], out, Settings(mics=mics if mics.exists() else None)).run()
    counted = sum(source["kind"] == "speech" for source in summary["sources"])
    error = ""
    if truth.exists():
        turns = (speaking(path, summary["seconds"]) for path in (truth, out / "talkers.rttm"))
        error = f"{diarisation_error(*turns):.0f} %"
    return [f"{counted}" + ", in doubt" * any("--talkers" in text for text in summary["warnings"]), error]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("people", type=Path)
    print("| Recording | Talkers | Counted | Diarisation error |")
    for about in sorted(parser.parse_args().people.glob("*/info.json")):
        with tempfile.TemporaryDirectory() as out:
            cells = [
                about.parent.name,
                str(json.loads(about.read_text())["talkers"]),
                *measure(about.parent, Path(out)),
            ]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

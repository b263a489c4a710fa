"""Run one short job of each command, as installed beside this Python: `try_commands.py FOLDER`."""

import shlex
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import av
import typer.main

from scfa import read_audio
from scfa.cli.commands import app
from scfa.jobs.demo import DATA, MICS

# Each job, and a file that it must write. Its standard input is the recording as bare samples, and its standard output
# goes to the file `stdout`. A command that has no job here is an error.
JOBS = {
    "demo -o demo": "demo/report.html",
    f"mics {MICS} --plot array.png": "array.png",
    f"enhance in/talk.m4a -o clean.wav --mics {MICS}": "clean.wav",
    f"separate in/talk.m4a -o talkers --mics {MICS} --split": "talkers/talkers.rttm",
    f"diarize in/talk.m4a -o talk.rttm --mics {MICS}": "talk.rttm",
    "dereverb in/talk.m4a -o dry.flac": "dry.flac",
    f"estimate in/talk.m4a -o talk.mat --mics {MICS} --sources 2": "talk.mat",
    f"stream --rate 16000 --input-channels 4 --sources 2 --mics {MICS}": "stdout",
    f"batch in -o corpus --mics {MICS} --sources 2": "corpus/talk/summary.json",
    "reproduce -o paper --quick": "paper/claims.csv",
}
SECONDS = 4


def write_recording(path: Path) -> bytes:
    """Write the start of the demo's recording in a format that only PyAV reads, and give its bare samples too."""
    audio, rate = read_audio(DATA / "mixture.flac")
    samples = (32767 * audio[:, : SECONDS * rate].T).astype("<i2").reshape(1, -1)
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(path, "w") as container:
        stream = container.add_stream("alac", rate, layout="4.0")
        frame = av.AudioFrame.from_ndarray(samples, "s16", "4.0")
        frame.sample_rate = rate
        container.mux(stream.encode(frame) + stream.encode())
    return samples.tobytes()


def main(folder: Path) -> None:
    """Stop at the first job that fails."""
    if untried := typer.main.get_command(app).commands.keys() - {job.split()[0] for job in JOBS}:
        raise SystemExit(f"Add a job to {__file__} for: {', '.join(sorted(untried))}")
    samples = write_recording(folder / "in/talk.m4a")
    for job, result in JOBS.items():
        start = time.monotonic()
        with (folder / "stdout").open("wb") as output:
            command = [Path(sysconfig.get_path("scripts"), "scfa"), *shlex.split(job)]
            subprocess.run(command, cwd=folder, input=samples, stdout=output, check=True)
        if not (folder / result).stat().st_size:
            raise SystemExit(f"scfa {job} left {result} empty.")
        print(f"scfa {job}: {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

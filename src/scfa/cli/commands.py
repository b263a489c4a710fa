"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from scfa import __version__
from scfa.cli import options
from scfa.cli.display import say, show_batch, show_summary, show_turns, working
from scfa.cli.options import array_flags, as_keywords, filter_flags, model_flags, with_flags
from scfa.errors import InputError
from scfa.io.paths import STANDARD_STREAM

# Those of the commands that write one audio file.
_ONE_OUTPUT_FLAGS = (
    array_flags,
    model_flags,
    options.talker_flags,
    options.voice_flags,
    filter_flags,
    options.audio_flags,
    options.telling_flags,
)

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"scfa {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Enhance, separate and describe microphone-array recordings. Try 'scfa demo' first."""


def _run(kind: Any, inputs: list[Path], output: Path, flags: dict[str, Any]) -> None:
    quiet = flags.pop("quiet")
    report = flags.pop("report", None)
    images = flags.pop("images", False)
    bits = flags.pop("bits", None)
    turns = flags.pop("turns", None)
    split = flags.pop("split", False)
    if report == STANDARD_STREAM:
        raise InputError("The report cannot go to standard output. Give --report a file's name.")
    with working(quiet):
        from scfa.jobs.files import Job
        from scfa.methods.settings import Settings

        settings = Settings(**as_keywords(flags))
        summary = Job(kind, inputs, output, settings, images, report, bits and int(bits), turns, split).run()
    show_summary(summary, [output, report], quiet)


@app.command()
def demo(
    output: Annotated[Path, options.output("DIR", "Where to write the results.")] = Path("scfa-demo"),
    quiet: options.Quiet = False,
) -> None:
    """Separate a packaged recording of two talkers."""
    options.check_folder(output)
    with working(quiet):
        from scfa.jobs.demo import run_demo

        result = run_demo(output)
    show_summary(result.summary, [output], quiet)
    if not quiet:
        show_turns(result.turns, result.summary)
        before, after = result.before.mean(), result.after.mean()
        say(f"SI-SDR went from {before:.1f} dB to {after:.1f} dB: a gain of {after - before:.1f} dB.")
        say(f"Open {output / 'report.html'} to listen.")


@app.command()
@with_flags(*_ONE_OUTPUT_FLAGS)
def enhance(
    inputs: options.Inputs,
    output: Annotated[Path, options.output("OUT.wav", "A .wav, .flac or .aiff file, or - for WAV on stdout.")],
    **flags: Any,
) -> None:
    """Keep the talkers, and nothing else."""
    _run("enhance", inputs, output, flags)


@app.command()
@with_flags(
    array_flags,
    model_flags,
    options.talker_flags,
    options.voice_flags,
    options.turn_flags,
    filter_flags,
    options.audio_flags,
    options.telling_flags,
)
def separate(
    inputs: options.Inputs,
    output: Annotated[Path, options.output("DIR", "For source_N.wav, talkers.rttm and summary.json.")],
    **flags: Any,
) -> None:
    """Write each source to a file of its own, the talkers first, and who spoke when."""
    options.check_folder(output)
    _run("separate", inputs, output, flags)


@app.command()
@with_flags(array_flags, options.voice_flags)
def diarize(
    inputs: options.Inputs,
    output: Annotated[Path, options.output("TURNS.rttm", "An RTTM file, or - for stdout.")],
    *,
    talkers: options.Talkers = None,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Write who spoke when, and no audio. It is much quicker than separate."""
    options.check_not_audio(output)
    _run("diarize", inputs, output, flags | {"talkers": talkers, "threads": threads, "quiet": quiet})


@app.command()
@with_flags(*_ONE_OUTPUT_FLAGS)
def dereverb(
    inputs: options.Inputs,
    output: Annotated[Path, options.output("OUT.wav", "A .wav, .flac or .aiff file, or - for WAV on stdout.")],
    **flags: Any,
) -> None:
    """Take the reverberation and the diffuse noise off. Every source stays."""
    _run("dereverb", inputs, output, flags)


@app.command()
@with_flags(array_flags, model_flags, options.telling_flags)
def estimate(
    inputs: options.Inputs, output: Annotated[Path, options.output("OUT.npz", "A .npz or .mat file.")], **flags: Any
) -> None:
    """Save the transfer functions and the powers."""
    _run("estimate", inputs, output, flags | {"wpe": False})


@app.command()
@with_flags(array_flags, filter_flags)
def stream(
    rate: Annotated[int, Option(metavar="HZ", help="The sample rate.")],
    input_channels: Annotated[int, Option(metavar="N", min=1, max=1024, help="How many channels come in.")],
    sources: Annotated[int, Option(metavar="N", help="How many channels go out, one for each talker.")] = 1,
    *,
    format: Annotated[Literal["s16le", "s24le", "s32le", "f32le"], Option(help="The samples in and out.")] = "s16le",
    max_latency: Annotated[float, Option(metavar="SECONDS", help="Hearing devices want 0.016 or less.")] = 0.064,
    device: Annotated[str | None, Option(metavar="NAME", help="Record from this sound card, not from stdin.")] = None,
    enhance: Annotated[bool, Option("--enhance", help="Give one channel with all the talkers, and no noise.")] = False,
    events: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each source's direction, activity and kind as JSON lines; - for stdout."),
    ] = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Separate live: raw PCM from stdin to stdout."""
    with working(quiet, bar=False):
        from scfa.jobs.pipe import run_stream

        keywords = as_keywords(flags) | {"wpe": flags["wpe"] is not False}
        keywords |= {"sources": sources, "max_latency": max_latency}
        run_stream(rate, input_channels, format, device, enhance=enhance, events=events, **keywords)


@app.command()
@with_flags(array_flags, model_flags, options.talker_flags, options.voice_flags, filter_flags)
def batch(
    source: Annotated[Path, Argument(metavar="FOLDER|LIST", help="A folder, or a text file with one path per line.")],
    output: Annotated[Path, options.output("DIR", "Where to mirror the tree, and keep manifest.json.")],
    job: Annotated[
        Literal["separate", "enhance", "dereverb", "estimate", "diarize"], Option(help="What to do with each.")
    ] = "separate",
    *,
    bits: options.Bits = None,
    split: options.Split = False,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Process every recording in a folder or a list.

    A second run skips what is finished. The exit code is 1 if any recording failed.
    """
    options.check_folder(output)
    with working(quiet):
        from scfa.jobs.batch import run_batch
        from scfa.methods.settings import Settings

        settings = Settings(**as_keywords(flags))
        result = run_batch(source, output, job, settings, scheduler, int(bits) if bits else None, split=split)
    show_batch(result, output, quiet)
    sys.exit(bool(result.failed) * 1)


@app.command()
def mics(
    geometry: Annotated[str | None, Argument(metavar="[FILE|PRESET]", help="Leave it out to list the presets.")] = None,
    unit: options.Unit = None,
    plot: Annotated[Path | None, Option("--plot", "-o", metavar="FILE.png", help="Also draw it in a file.")] = None,
) -> None:
    """List the presets, or show how a geometry is read."""
    from scfa.cli.geometry import list_presets, save_plot, show_geometry

    with working(quiet=True):
        if geometry is None:
            list_presets()
        else:
            read = show_geometry(geometry, unit)
            if plot:
                save_plot(read, plot, Path(geometry))


@app.command()
def reproduce(
    output: Annotated[Path, options.output("DIR", "Where to write the figures and the numbers.")],
    quick: Annotated[bool, Option("--quick", help="A short run, to see that it works.")] = False,
    source: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Your own dry sources. Give it three times: a woman, a man, and music."),
    ] = None,
    seeds: Annotated[
        int, Option(metavar="N", help="Run it N times, with other noise, starts, positions and excerpts.")
    ] = 1,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Run the paper's experiments, and judge its claims. An interrupted run goes on where it stopped."""
    options.check_folder(output)
    with working(quiet):
        from scfa import lab

        lab.reproduce(output, source or None, quick=quick, threads=threads, seeds=seeds)
    if not quiet:
        say(f"Wrote {output}" + (". One seed gives no intervals: for verdicts, give --seeds 5." if seeds == 1 else ""))

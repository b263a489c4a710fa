"""Fit all the weights that the package ships, and judge them on what the fit left out. See docs/training.md."""

import argparse
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from scfa.io.models import CAMPPLUS, model_path
from training import embeddings, people, postfilter, segments, speech, turns
from training.corpus import Corpus, make_example


def _fit_speech(corpus: Corpus) -> None:
    # The detector hears a few seconds at a time, so the long meetings would only crowd out the rarer kinds of sound.
    corpus = replace(corpus, long=0)
    corpus.run("speech", speech.label_classes)
    speech.fit_temporal(corpus, "speech", steps=15000, width=64)
    speech.report(corpus, "speech")


def _fit_voices(corpus: Corpus) -> None:
    corpus.run("segments", segments.cut_example)
    people.fit_voices(corpus)


def _fit_people(corpus: Corpus) -> None:
    people.fit_in_rounds(corpus, "people", rounds=4, steps=10000)
    people.report(corpus)


def _fit_embeddings(corpus: Corpus) -> None:
    corpus, model = replace(corpus, varied=embeddings.RECORDINGS, long=0), model_path(CAMPPLUS)
    corpus.run("embedded", partial(embeddings.make_cut, model))
    embeddings.fit_addition(corpus, model, "embeddings-comparison", rounds=5, steps=12000)
    embeddings.fit_addition(corpus, model, "embeddings-people", rounds=6, steps=5000)
    embeddings.report(corpus)


def _fit_postfilter(corpus: Corpus) -> None:
    corpus = replace(corpus, varied=postfilter.PLACES, long=0)
    corpus.run("places", postfilter.make_clip)
    postfilter.fit_postfilter(corpus)


def _fit_turns(corpus: Corpus) -> None:
    corpus.run("turns", turns.label_people)
    speech.fit_temporal(corpus, "turns", steps=9000, width=48)
    speech.report(corpus, "turns")


# Each stage works on what the weights before it give, so a change to one calls for all that follow.
STAGES: dict[str, Callable[[Corpus], None]] = {
    "examples": lambda corpus: corpus.run("examples", make_example),
    "speech": _fit_speech,
    "voices": _fit_voices,
    "comparison": lambda corpus: people.fit_in_rounds(corpus, "comparison", rounds=4, steps=25000),
    "people": _fit_people,
    "turns": _fit_turns,
    "embeddings": _fit_embeddings,
    "postfilter": _fit_postfilter,
}


def main() -> None:
    """Run the stages that the command line names, or all of them."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of dry voices and sounds")
    parser.add_argument("scratch", type=Path, help="a folder for what the stages make, about 30 MB for each recording")
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=list(STAGES))
    parser.add_argument("--recordings", type=int, default=840, help="how many of every kind to simulate")
    parser.add_argument("--long", type=int, default=140, help="how many long meetings to add")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    corpus = Corpus(arguments.data, arguments.scratch, arguments.recordings, arguments.long, arguments.workers)
    for name, stage in STAGES.items():
        if name in arguments.stages:
            stage(corpus)


if __name__ == "__main__":
    main()

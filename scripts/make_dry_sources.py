"""Make the dry sources that `scfa reproduce` uses by default: two synthetic talkers and a piece of music.

Needs Debian's `flite`. Run it from anywhere: it rewrites src/scfa/lab/data/.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

RATE = 16000
SAMPLES = 50 * RATE
FOLDER = Path(__file__).parents[1] / "src" / "scfa" / "lab" / "data"

FEMALE = """
The ferry left the harbour a little after six, while the gulls were still asleep on the fish market roof.
My sister had packed cheese, a flask of tea, and three maps, none of which showed the island.
By noon the fog had thinned, and we could just make out a white chapel above the cliffs.
A boy with a wheelbarrow met us at the jetty and asked whether we had brought the newspapers.
We followed him up a muddy path, past gooseberry bushes and a rusty yellow tractor.
The cottage smelled of smoke and oranges. Somebody had left a jigsaw half finished on the kitchen table.
That evening the wind rose sharply, so we closed the shutters and played cards by the stove.
Next morning, every puddle was frozen, and the sheep stood in a row behind the garden wall.
I wrote four postcards, though the post would not be collected until Thursday.
In the end we stayed a whole month, and neither of us has ever found that chapel on a chart.
"""
MALE = """
Before you take the old clock apart, photograph each wheel and lay a clean cloth over the bench.
The mainspring is stronger than it looks, so let it down gently with the proper key.
Most faults come from dust, thick oil, or a previous owner who was in too much of a hurry.
Brush the pivots, rinse them twice, and hold each one up to the window to check for grooves.
If a tooth is bent, warm the brass and straighten it with smooth pliers, a fraction at a time.
Putting it together again requires patience, good light, and usually a third hand.
When the pendulum swings evenly, you should hear a calm beat with no limp in it.
Leave it running for a week, and note each evening how many seconds it has gained or lost.
A quarter turn of the nut beneath the bob is often enough to put things right.
Finally, polish the glass, sign your name inside the case, and give the owner a very modest bill.
"""


def speak(text: str, voice: str) -> np.ndarray:
    """Return the text as one of flite's 16 kHz voices reads it."""
    with tempfile.TemporaryDirectory() as folder:
        script, sound = Path(folder, "text.txt"), Path(folder, "speech.wav")
        script.write_text(text)
        subprocess.run(["flite", "-voice", voice, "-f", script, "-o", sound], check=True)
        return soundfile.read(sound)[0]


def pluck(note: int, seconds: float) -> np.ndarray:
    """Return a MIDI note whose higher partials die away first."""
    time, pitch = np.arange(round(seconds * RATE)) / RATE, 440 * 2 ** ((note - 69) / 12)
    partials = np.arange(1, int(0.48 * RATE / pitch) + 1)[:, None]
    tone = np.sin(2 * np.pi * pitch * partials * time) * np.exp(-(2 + 0.4 * partials) * time) / partials
    return tone.sum(0) * np.minimum(np.minimum(time, seconds - time) / 0.01, 1)


def compose() -> np.ndarray:
    """Return a bass line, chords, a wandering melody and a cymbal, over four chords."""
    random, music, beat = np.random.default_rng(0), np.zeros(SAMPLES + 2 * RATE), 0.27
    chords = np.array([[57, 60, 64], [53, 57, 60], [55, 60, 64], [55, 59, 62]])
    for step in range(int(SAMPLES / RATE / beat) + 1):
        chord = chords[step // 8 % len(chords)]
        cymbal = np.diff(random.normal(size=2001)) * np.exp(-np.arange(2000) / 400)
        sounds = [cymbal * (0.15 if step % 2 else 0.05)]
        if step % 2 == 0:
            sounds.append(pluck(chord[0] - 12, 2 * beat))
        if step % 4 == 1:
            sounds += [0.4 * pluck(note, 3 * beat) for note in chord]
        if random.random() < 0.75:
            sounds.append(0.6 * pluck(random.choice(chord) + 12 * random.integers(1, 3), 2 * beat))
        for sound in sounds:
            music[round(step * beat * RATE) :][: len(sound)] += sound
    return music


def main() -> None:
    """Write the three files."""
    for name, signal in {"female": speak(FEMALE, "slt"), "male": speak(MALE, "rms"), "music": compose()}.items():
        if len(signal) < SAMPLES:
            raise SystemExit(f"The {name} source lasts only {len(signal) / RATE:.1f} s. Add a sentence.")
        signal = 0.8 * signal[:SAMPLES] / abs(signal).max()
        soundfile.write(FOLDER / f"{name}.ogg", signal, RATE, compression_level=0.8)


if __name__ == "__main__":
    main()

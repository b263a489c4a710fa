"""What scfa is compared with: nara_wpe, alone or followed by a separator of pyroomacoustics.

As a program, it runs one of them on a file: peers.py NAME IN.wav OUT.wav SOURCES
"""

import sys
from collections.abc import Callable

import numpy as np
import soundfile
from nara_wpe.wpe import wpe_v8
from scipy import signal

Peer = Callable[[np.ndarray, int], np.ndarray]

_HEADROOM = 1000.0  # The peers' absolute floors suit loud signals.


def _through_stft(audio: np.ndarray, size: int, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Pass the (sub-frames, bins, channels) spectra of (channels, samples) through a function."""
    window = {"nperseg": size, "noverlap": size - size // 4}
    *_, spectra = signal.stft(_HEADROOM * audio, **window)
    return signal.istft(change(spectra.T).T, **window)[1][:, : audio.shape[1]] / _HEADROOM


def _wpe(audio: np.ndarray, taps: int) -> np.ndarray:
    return _through_stft(audio, 1024, lambda x: wpe_v8(x.transpose(1, 2, 0), taps, 3, 3).transpose(2, 0, 1))


def _wpe_then(separator: str, size: int) -> Peer:
    def peer(audio: np.ndarray, sources: int) -> np.ndarray:
        import pyroomacoustics as pra

        options = {
            "auxiva": {"n_src": min(sources, len(audio))},
            "ilrma": {"n_components": 4},
            "fastmnmf2": {"n_src": sources + 1, "n_components": 8},
        }[separator]
        np.random.seed(0)  # noqa: NPY002
        pra.random.seed(0)
        return _through_stft(_wpe(audio, 10), size, lambda x: getattr(pra.bss, separator)(x, n_iter=50, **options))

    return peer


PEERS: dict[str, Peer] = {
    "wpe-10": lambda audio, _: _wpe(audio, 10)[:1],
    "wpe-20": lambda audio, _: _wpe(audio, 20)[:1],
    "auxiva": _wpe_then("auxiva", 2048),
    "ilrma": _wpe_then("ilrma", 2048),
    "ilrma-4096": _wpe_then("ilrma", 4096),
    "fastmnmf2": _wpe_then("fastmnmf2", 2048),
}
FOR_ONE_TALKER = ("wpe-10", "wpe-20", "auxiva", "ilrma")
FOR_SEVERAL = ("auxiva", "ilrma", "ilrma-4096", "fastmnmf2")

if __name__ == "__main__":
    name, source, output, count = sys.argv[1:]
    samples, rate = soundfile.read(source)
    soundfile.write(output, PEERS[name](samples.T, int(count)).T, rate, "FLOAT")

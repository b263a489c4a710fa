"""Tell a file of sound or video from bare samples and from other files, by its first bytes."""

import re
from pathlib import Path

SIGNATURE_BYTES = 12
BARE_SUFFIXES = frozenset({".raw", ".pcm"})
_SOUND = (
    ".wav .wave .bwf .rf64 .w64 .flac .aif .aiff .aifc .ogg .oga .opus .mp3 .mp2 .caf .au .snd .sph .nist "
    ".m4a .m4b .aac .ac3 .mka .weba .wma .wv .ape .tta .shn .amr"
)
_VIDEO = ".mp4 .m4v .mov .mkv .webm .avi .3gp .ogv .wmv .flv .mts .m2ts .mpg .mpeg .mxf"
# Bare samples fail with advice on converting them, which is better than being passed over.
AUDIO_SUFFIXES = frozenset(f"{_SOUND} {_VIDEO}".split()) | BARE_SUFFIXES
# Pictures, whose container is that of MP4.
_PICTURE_SUFFIXES = (".heic", ".heif", ".avif", ".cr3")
_SIGNATURES = {
    "WAV": rb"(?:RIFF|RIFX|RF64|BW64)....WAVE",
    "W64": rb"riff\x2e\x91\xcf\x11",
    "AIFF": rb"FORM....(?:AIF|8SVX|16SV)",
    "FLAC": rb"fLaC",
    "Ogg": rb"OggS",
    "CAF": rb"caff",
    "AU": rb"\.snd|dns\.",
    "SPHERE": rb"NIST_1A",
    "MP3": rb"ID3[\x02-\x04]\x00",
    "MP4": rb"....(?:ftyp|moov)|\x00...(?:mdat|wide)",
    "Matroska": rb"\x1a\x45\xdf\xa3",
    "AVI": rb"RIFF....AVI ",
    "ASF": rb"\x30\x26\xb2\x75",
    "FLV": rb"FLV\x01",
    "MPEG-TS": rb"\x47\x40[\x00\x11]\x10\x00[\x00\x42]",
    "WavPack": rb"wvpk",
    "Monkey's Audio": rb"MAC .\x0f",
    "TTA": rb"TTA1",
    "AMR": rb"#!AMR",
    "VOC": rb"Creative Voi",
    "IRCAM": rb"\x64\xa3[\x01-\x04]\x00|\x00[\x01-\x04]\xa3\x64",
    "PAF": rb" paf|fap ",
    "PVF": rb"PVF1",
    "AVR": rb"2BIT",
}
# These have no file header. Each frame starts with two bytes that a bare sample can equal by chance.
_FRAME_STARTS = {"mp3": rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", "aac": rb"\xff[\xf0\xf1\xf8\xf9]", "ac3": rb"\x0b\x77"}


def named_format(head: bytes) -> str | None:
    """Name the format whose header these first `SIGNATURE_BYTES` start, if any."""
    return _first_match(_SIGNATURES, head)


def why_not_audio(path: Path) -> str | None:
    """Say why a file in a folder is passed over. It is audio by its suffix, or else by its first bytes."""
    if path.name.startswith("."):
        return "a hidden file"
    suffix = path.suffix.lower()
    try:
        if path.exists() and not path.is_file():
            return "a device or a pipe"
        if suffix in AUDIO_SUFFIXES:
            return None
        with path.open("rb") as file:
            is_sound = named_format(file.read(SIGNATURE_BYTES)) and suffix not in _PICTURE_SUFFIXES
    except OSError as error:
        return None if suffix in AUDIO_SUFFIXES else f"it cannot be read: {error.strerror}"
    return None if is_sound else "not audio or video, by its suffix and its first bytes"


def possible_frames(head: bytes) -> str | None:
    """Give FFmpeg's name for the compressed frames that these bytes may start, if any."""
    return _first_match(_FRAME_STARTS, head)


def id3_bytes(head: bytes) -> int:
    """Give the length of the ID3v2 tag that these bytes start, or 0. Its size field has 7 bits to the byte."""
    if named_format(head) != "MP3":
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))


def _first_match(patterns: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, head, re.DOTALL)), None)

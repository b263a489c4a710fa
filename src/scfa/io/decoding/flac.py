"""The track of a damaged FLAC file, timed by the numbers in its frames' headers, by RFC 9639."""

from typing import Any

from scfa.io.decoding.track import Track


class FlacTrack(Track):
    """Next to damage, FFmpeg's parser gives a packet the time stamp of another frame, so its stamps are not used."""

    @property
    def start(self) -> float:
        """The file starts at 0, even if its first frames are lost."""
        return 0.0

    def _stamp(self, packet: Any, frames: list[Any]) -> float | None:
        header = bytes(packet)[:11]
        if len(header) < 11:
            return None
        # The number is coded like UTF-8: the first byte's leading ones count the bytes, and the rest hold 6 bits each.
        width = 8 - (header[4] ^ 0xFF).bit_length()
        number = header[4] & 0x7F >> width
        for byte in header[5 : 4 + width]:
            number = number << 6 | byte & 0x3F
        # It counts samples if the frames vary in size, and otherwise frames of the size that STREAMINFO gives.
        size = 1 if header[1] & 1 else int.from_bytes(self.stream.codec_context.extradata[2:4])
        return number * size / frames[0].sample_rate

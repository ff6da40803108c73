"""The bytes of a file as text: whole text files, and the strings of other formats."""

import codecs
import gzip
import re
from pathlib import Path

from fpm.advice import advice
from fpm.errors import FpmError, show, warn
from fpm.io.options import reading

MOST_UNPACKED_BYTES = 2_000_000_000
_OPENING_BYTES = 1 << 18

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_SET_ENCODING = advice("set {encoding}, such as 'cp1250', 'cp1251', 'shift_jis' or 'gb18030'.")


class Decoder:
    """Decodes the strings of a file that does not say its encoding, as a text file's would be."""

    def __init__(self, path: Path, encoding: str | None, *, unicode_first: bool = False) -> None:
        self._path, self._encoding, self._guessed = path, encoding, ""
        self._candidates = ["utf-8"] if unicode_first or not encoding else []
        self._candidates.append(encoding or "cp1252")

    def decode(self, text: bytes) -> str:
        """Return one string."""
        for encoding in self._candidates:
            try:
                decoded = text.decode(encoding)
            except UnicodeError:
                continue
            if encoding not in ("utf-8", self._encoding):
                self._guessed = self._guessed or decoded
            return decoded
        raise wrong_encoding(self._path, self._encoding)

    def warn_of_guesses(self) -> None:
        """Warn, once for the file, if a code page had to be assumed."""
        if self._guessed:
            _warn_of_guess(self._path, repr(self._guessed[:40]))


def check_encoding(encoding: str | None) -> None:
    """Refuse a name that is no text encoding."""
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise FpmError(f"The encoding {show(encoding)} is not known: " + _SET_ENCODING) from None


def wrong_encoding(path: Path, encoding: str | None) -> FpmError:
    """Say that a file's text does not fit the encoding given, or else the one assumed."""
    assumed = encoding or "in the encoding that it states or implies"
    return FpmError(f"The text of {path.name} is not {assumed}: " + _SET_ENCODING)


def read_utf8(path: Path, encoding: str | None) -> bytes:
    """Read a text file, unpacking it if it is gzipped."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(path)
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise FpmError(
                f"{path.name} is not {encoding} ({error}). " + advice("Set {encoding}.")
            ) from None
    if len(_CONTROL.findall(data[:2000])) > 10:
        raise FpmError(
            f"{path.name} is neither text nor a format that fpm reads. "
            + advice("Export it as CSV, or set {encoding} if it is text.")
        )
    if not data.isascii():
        data = _as_utf8(data.replace(codecs.BOM_UTF8, b""), path)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def opening_text(path: Path, encoding: str | None) -> str:
    """Return the start of a file as text, as far as it can be read, to tell what kind it is."""
    with path.open("rb") as stream:
        data = stream.read(_OPENING_BYTES)
    if data.startswith(b"\x1f\x8b"):
        with reading(path, "a gzipped text file"), gzip.open(path) as packed:
            data = packed.read(_OPENING_BYTES)
    ending = "\n " if len(data) < _OPENING_BYTES else ""
    text = data.decode(encoding or _marked_encoding(data) or "utf-8", "replace")
    return text.lstrip("\ufeff") + ending


def _unpack(path: Path) -> bytes:
    with reading(path, "a gzipped text file"), gzip.open(path) as packed:
        # Measure first, so that an oversized file is refused without being held in memory.
        size = 0
        while block := packed.read(1 << 24):
            if (size := size + len(block)) > MOST_UNPACKED_BYTES:
                raise FpmError(
                    f"{path.name} unpacks to more than {MOST_UNPACKED_BYTES:,} bytes, the limit. "
                    "Unpack it yourself, or export fewer rows."
                )
        packed.seek(0)
        return packed.read()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _as_utf8(data: bytes, path: Path) -> bytes:
    try:
        data.decode()
        return data
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        before, after = data[max(error.start - 20, 0) : error.start], data[error.start :][:20]
    try:
        # Letter by letter, since files joined from two sources mix UTF-8 with a code page.
        text = _UNDECODED.sub(
            lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252"),
            data.decode(errors="surrogateescape"),
        )
    except UnicodeDecodeError:
        raise FpmError(f"{path.name} is not UTF-8 from line {line}: " + _SET_ENCODING) from None
    around = re.split(rb"[\r\n]", before)[-1] + re.split(rb"[\r\n]", after)[0]
    _warn_of_guess(path, f"{around.decode('cp1252', 'replace')!r} on line {line}")
    return text.encode()


def _warn_of_guess(path: Path, example: str) -> None:
    warn(
        f"{path.name} is not UTF-8, so its letters were read as Western European (cp1252), as in "
        f"{example}. If that looks wrong, " + _SET_ENCODING
    )

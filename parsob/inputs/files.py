"""Opening users' files, and decoding their text however it was saved."""

from __future__ import annotations

import codecs
import os
import stat
from pathlib import Path

from parsob.errors import InputError
from parsob.inputs.messages import printable

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def label(path: Path) -> str:
    return printable(str(path), 300)


def absolute(path: str | os.PathLike[str], folder: Path | None = None) -> Path:
    try:
        return Path(os.path.realpath(os.path.join(folder or "", os.path.expanduser(path))))
    except (OSError, ValueError) as error:
        raise InputError(f"{label(Path(path))}: not a usable path ({error})") from None


def read_bytes(path: Path, count: int) -> bytes:
    """A file's first bytes. Pipes and devices are refused, since reading one may never end."""
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode):
            with open(path, "rb") as file:
                return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{label(path)}: cannot be read: {reason}") from None
    kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
    raise InputError(f"{label(path)}: is {kind}; expected an ordinary file")


def read_text(path: Path, limit: int, advice: str) -> str:
    """A file's text with plain line ends. The advice is for a file that is too large or binary."""
    data = read_bytes(path, limit + 1)
    if len(data) > limit:
        raise InputError(f"{label(path)}: is larger than the limit of {limit:,} bytes; {advice}")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        raise InputError(f"{label(path)}: its text is damaged or cut short; {advice}") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # DOS ends a file with Ctrl-Z
    if "\x00" in text:
        raise InputError(f"{label(path)}: is not a text file; {advice}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return data.decode("utf-16-le")
    if even.count(0) > len(even) / 2 > odd.count(0):
        return data.decode("utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and keys. A wrong guess can spoil only a comment, or a unit
        # or a path, which is then refused.
        return data.decode("cp1252", errors="replace")

"""A user's file as bytes or text, from a path or an object-store URL."""

import codecs
import gzip
import hashlib
import io
import os
import re
import zlib
from dataclasses import dataclass, field
from typing import IO

from demography.errors import InputError

MAX_FILE_BYTES = 2 * 10**9

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAVE_AGAIN = "Save it again as CSV in UTF-8."


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


@dataclass(frozen=True)
class File:
    """A file's content, and the name by which messages refer to it."""

    name: str
    content: bytes = field(repr=False)

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def text(self) -> str:
        return self.utf8().decode()

    def utf8(self) -> bytes:
        """The text as UTF-8, with plain line ends and no byte-order mark."""
        content = self.content
        if encoding := _wide_encoding(content):
            try:
                content = content.decode(encoding).encode()
            except UnicodeDecodeError:
                cause = f"The {encoding.upper()} text is damaged or cut short"
                raise InputError(cause, _SAVE_AGAIN, self.name) from None
        if b"\0" in content:
            raise InputError("This is not a text file", _SAVE_AGAIN, self.name)
        if not content.isascii():
            content = content.decode("utf-8", "windows-1252").replace("\ufeff", "").encode()
        if b"\r" in content:
            content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
        return content.replace(b"\r", b"\n").removesuffix(b"\x1a")


Source = str | os.PathLike[str] | File


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", content) else None


def refuse_if_large(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        cause = f"It holds more than the limit of {MAX_FILE_BYTES / 1e9:g} GB for one file"
        raise InputError(cause, "Leave out the columns or species that you do not need.", name)


def read_stream(stream: IO[bytes] | gzip.GzipFile, name: str) -> File:
    """All of a stream, whose stated size may be false."""
    content = io.BytesIO()
    while block := stream.read(1 << 24):
        content.write(block)
        refuse_if_large(content.tell(), name)
    return File(name, content.getvalue())


def read_file(source: Source) -> File:
    """The file at a path or URL, unpacked if it is gzipped."""
    file = source if isinstance(source, File) else _load(os.fspath(source))
    if not file.content.startswith(b"\x1f\x8b"):
        return file
    try:
        return read_stream(gzip.GzipFile(fileobj=io.BytesIO(file.content)), file.name)
    except (OSError, EOFError, zlib.error):
        cause = "The gzip file is damaged or cut short"
        raise InputError(cause, "Copy or download it again.", file.name) from None


def _load(name: str) -> File:
    path = os.path.expanduser(name)
    try:
        refuse_if_large(os.path.getsize(path), name)
        with open(path, "rb") as stream:
            return read_stream(stream, name)
    except FileNotFoundError:
        raise InputError("There is no such file", "Check the path.", name) from None
    except IsADirectoryError:
        raise InputError("This is a folder", "Give the path of a file.", name) from None
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}", file=name) from None

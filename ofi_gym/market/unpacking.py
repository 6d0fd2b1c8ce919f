"""Whatever a file is packed or encoded in, get to Parquet or to UTF-8 text on disk."""

import gzip
import io
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ofi_gym import files

MAX_UNPACKED_BYTES = 200 * 2**30
_NOT_READ = {
    b"\x28\xb5\x2f\xfd": "is compressed with zstd. Decompress it first",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save it as CSV",
    b"DBN": "is in Databento's binary format. Export it as CSV",
    b"BZh": "is compressed with bzip2. Decompress it first",
    b"\xfd7zXZ": "is compressed with xz. Decompress it first",
    b"7z\xbc\xaf": "is a 7-Zip archive. Unpack it first",
}


def is_parquet(path: Path) -> bool:
    return _head(path).startswith(b"PAR1")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(65_536)


@contextmanager
def _copied(stream: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ofi-gym-") as folder:
        path = Path(folder) / "table"
        room = min(MAX_UNPACKED_BYTES, shutil.disk_usage(folder).free)
        with stream, path.open("wb") as target:
            while chunk := stream.read(2**22):
                room -= target.write(chunk.encode() if isinstance(chunk, str) else chunk)
                if room < 0:
                    raise ValueError(f"A file unpacks to more than the free disk or {MAX_UNPACKED_BYTES >> 30} GiB.")
        yield path


def unpacked(path: Path, name: str, depth: int = 0) -> Iterator[tuple[Path, str]]:
    """Each table in a file, with the name to report it by. A path is valid until the next is asked for."""
    head = _head(path)
    for magic, advice in _NOT_READ.items():
        if head.startswith(magic):
            raise ValueError(f"{name} {advice}.")
    if depth > 3:
        raise ValueError(f"{name} is packed too many times over. Unpack it first.")
    try:
        for stream, inner in _inner_streams(path, name, head):
            if stream is None:
                yield path, name
            else:
                with _copied(stream) as copy:
                    yield from unpacked(copy, inner, depth + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, UnicodeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from None


def _inner_streams(path: Path, name: str, head: bytes) -> Iterator[tuple[IO[Any] | gzip.GzipFile | None, str]]:
    encoding = files.marked_encoding(head)
    if head.startswith(b"\x1f\x8b"):
        yield gzip.GzipFile(path), name
    elif head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist():
                raise ValueError(f"{name} is an Excel workbook. Save it as CSV.")
            members = without_companions([each for each in archive.namelist() if not each.endswith("/")])
            if not members:
                raise ValueError(f"{name} holds no table.")
            for member in members:
                yield archive.open(member), f"{name}/{member}"
    elif head.startswith(b"PAR1"):
        yield None, name
    elif encoding != "utf-8-sig":
        yield io.TextIOWrapper(path.open("rb"), encoding), name
    elif b"\r\r\n" in head or (b"\r" in head and b"\n" not in head):
        yield io.TextIOWrapper(path.open("rb"), encoding, errors="replace"), name
    else:
        yield None, name


def without_companions(names: list[str]) -> list[str]:
    """The tables among the files of an archive or a folder: no notes, checksums or LOBSTER order books."""

    def is_table(name: str) -> bool:
        last = Path(name).name.lower()
        hidden = last.startswith(".") or "__MACOSX" in name
        return not (hidden or "readme" in last or "_orderbook_" in last or last.endswith((".checksum", ".json", ".md")))

    return sorted(filter(is_table, names))

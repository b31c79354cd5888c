"""The one recording in a SigMF archive, read where it lies: tar, compressed tar or zip."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cdf.base.documents import decode_text, parse_json
from cdf.base.errors import InputError, file_errors
from cdf.files.recording import Bytes, Data
from cdf.files.sigmf_meta import DATA, MAX_META_BYTES, META

_MOST_MEMBERS = 10_000
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError, RuntimeError)


def read_archive(path: Path) -> tuple[Any, Data]:
    """The metadata, parsed, and the samples. Nothing is unpacked to disk."""
    with _opened(path) as (sizes, open_member):
        # A Mac adds a "._" twin of every file.
        found = [
            name for name in sizes if name.lower().endswith(META) and not PurePosixPath(name).name.startswith("._")
        ]
        if not found:
            raise InputError(f"{path} holds no {META} file; is it a SigMF archive?")
        if len(found) > 1:
            raise InputError(f"{path} holds {len(found)} recordings; unpack it and give one, such as {found[0]}")
        wanted = found[0][: -len(META)] + DATA
        member = next((name for name in sizes if name.lower() == wanted.lower()), None)
        if member is None:
            raise InputError(f"{path} has no {wanted}; it may be truncated, so copy it again")
        with open_member(found[0]) as file:
            document = parse_json(decode_text(file.read(MAX_META_BYTES + 1), MAX_META_BYTES, path), path)

    @contextmanager
    def samples() -> Iterator[Bytes]:
        with _opened(path, member) as (_, open_member), open_member(member) as file:
            yield file

    return document, Data(str(path), sizes[member], samples)


@contextmanager
def _opened(path: Path, last: str | None = None) -> Iterator[tuple[dict[str, int], Callable[[str], IO[bytes]]]]:
    """The size of each file, as far as `last`, and a way to open one."""
    try:
        with file_errors("read", path):
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as zipped:
                    yield {entry.filename: entry.file_size for entry in zipped.infolist()}, zipped.open
                return
            with tarfile.open(path) as tar:
                members = {}
                for number, entry in enumerate(tar):
                    if number == _MOST_MEMBERS:
                        raise InputError(f"{path} holds over {_MOST_MEMBERS} files; unpack it and give one recording")
                    if entry.isfile():
                        members[entry.name] = entry
                    if entry.name == last:  # going further would decompress every sample
                        break
                sizes = {name: entry.size for name, entry in members.items()}
                yield sizes, lambda name: tar.fileobject(tar, members[name])
    except _DAMAGE as error:
        raise InputError(f"{path} is truncated, damaged or not a SigMF archive; copy it again") from error

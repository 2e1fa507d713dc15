"""A file that only grows, with a JSON object on each line. Both kinds of checkpoint are such."""

import codecs
import contextlib
import errno
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .locks import Lock

Entry = dict[str, Any]

_CHUNK = 2**20


class CheckpointWriteError(OSError):
    """The checkpoint could not take a line."""


def checkpoint_path(given: str | os.PathLike[str]) -> Path:
    path = Path(given).expanduser().absolute()
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise ValueError(f"checkpoint={os.fspath(given)!r} must name a file in an existing folder.")
    return path


class JsonLines:
    """A locked file whose first line names its `format`. Only `append` changes it."""

    def __init__(self, path: Path, format: str, version: int, *, is_shared: bool = False) -> None:
        self.path, self._format, self._version = path, format, version
        with self._naming_the_file():
            self._lock = Lock(path, is_shared=is_shared)
        self._size = os.fstat(self._lock.file.fileno()).st_size
        self._whole_bytes = 0  # beyond these there is at most a torn line
        self._lacks_newline = False

    def close(self) -> None:
        self._lock.release()

    def refusal(self, complaint: str, remedy: str = "") -> ValueError:
        return ValueError(
            f"The checkpoint {str(self.path)!r} {complaint}. It is left untouched; "
            f"pass another path, or remove the file to start afresh.{remedy}"
        )

    def read(self, decode: Callable[[Entry], Any] = dict) -> Iterator[Any]:
        """Yield the header, and then what `decode` makes of each other line."""
        end, is_header, last = 0, True, b"\n"
        with self.path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                text = line.removeprefix(codecs.BOM_UTF8).decode(errors="replace").strip()
                if text and not line.endswith(b"\n") and self._is_torn(text, is_header):
                    break
                if text:
                    yield self._header(text) if is_header else self._entry(text, number, decode)
                    is_header = False
                end, last = end + len(line), line
        self._whole_bytes, self._lacks_newline = end, not last.endswith(b"\n")

    def _is_torn(self, text: str, is_header: bool) -> bool:
        opening = json.dumps({"format": self._format})[:-1]
        with contextlib.suppress(ValueError):
            json.JSONDecoder().raw_decode(text)
            return False
        return not is_header or opening.startswith(text[: len(opening)])

    def _header(self, text: str) -> Entry:
        try:
            header = json.loads(text)
            format, version = header["format"], header["version"]
        except (ValueError, KeyError, TypeError):
            format = None
        if format != self._format:
            raise self.refusal(f"is not a checkpoint of this kind ({self._format!r})")
        if version not in range(1, self._version + 1):
            raise self.refusal(f"has format version {version}, which needs a newer sk_pso")
        return header

    def _entry(self, text: str, number: int, decode: Callable[[Entry], Any]) -> Any:
        try:
            return decode(json.loads(text))
        except (ValueError, KeyError, TypeError, IndexError):
            complaint = f"is damaged at line {number} (the lines before it are usable)"
        raise self.refusal(complaint)

    def require_writable(self) -> None:
        with self._naming_the_file():
            if self._lock.write_error:
                raise self._lock.write_error

    def write_header(self, **fields: Any) -> None:
        self.append({"format": self._format, "version": self._version, **fields})

    def append(self, *entries: Entry) -> None:
        """Write after the last whole line that `read` found. A failure can be tried again."""
        self.require_writable()
        lines = [json.dumps(entry, default=float) + "\n" for entry in entries]
        text = "\n" * self._lacks_newline + "".join(lines)
        with self._naming_the_file():
            self._require_own_file()
            file = self._lock.file
            try:
                if self._size > self._whole_bytes:
                    file.truncate(self._whole_bytes)
                self._write(self._lock, text.encode())
            finally:
                self._size = file.seek(0, os.SEEK_END)
        self._whole_bytes, self._lacks_newline = self._size, False

    def _require_own_file(self) -> None:
        """Put the file back if it was moved or deleted, and refuse one that another has written."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            copy = Lock(self.path, is_shared=self._lock.is_shared)
            self._lock.file.seek(0)
            while chunk := self._lock.file.read(_CHUNK):
                self._write(copy, chunk)
            self._lock.release()
            self._lock, status = copy, self.path.stat()
        if not self._lock.is_on(status) or status.st_size != self._size:
            raise OSError(errno.EBUSY, "another run or program has changed it")

    @staticmethod
    def _write(lock: Lock, data: bytes) -> None:
        while data:
            data = data[lock.file.write(data) :]

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            message = f"Cannot write the checkpoint ({reason}); mend that, or pass another path"
            raise CheckpointWriteError(error.errno, message, str(self.path)) from None

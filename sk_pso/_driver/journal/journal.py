"""The file behind the checkpoints of minimisations, fits and hyperparameter searches.

The file is only ever appended to, so a crash can damage at most its last line, which is then
ignored. Each line is a JSON object. The first is a header that names the format. The others come in
*segments*: a line of settings, and then the results that were obtained under those settings.
"""

import codecs
import contextlib
import errno
import json
import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.options import whole
from .locks import FileInUseError, LockedFile

Entry = dict[str, Any]

# If a line of settings has this key, the points that failed in earlier segments are forgotten.
REDOES = "redoes_failures"
_CHUNK = 2**20  # bytes that are copied at once
_open_journals: "weakref.WeakSet[Journal]" = weakref.WeakSet()


class Segment(NamedTuple):
    """What a line of settings says."""

    settings: Entry
    redoes_failures: bool = False


class CheckpointWriteError(OSError):
    """The checkpoint could not take a line."""


def checkpoint_path(given: str | os.PathLike[str]) -> Path:
    path = Path(given).expanduser().absolute()
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise ValueError(f"checkpoint={os.fspath(given)!r} must name a file in an existing folder.")
    return path


class Journal:
    """A checkpoint file, opened and locked for one run.

    A subclass names its format, and decodes its lines of results.

    We cannot tell when a user has abandoned an `Optimizer`, and a new one may be meant to carry on
    from it. So a journal that `is_shared` lets other such journals of this process open the file
    too.
    """

    FORMAT: str
    VERSION: int

    def __init__(self, path: Path, *, is_shared: bool = False) -> None:
        self.path, self._real_path, self._is_shared = path, path.resolve(), is_shared
        # The length of the complete lines. Anything beyond it is an unfinished line from a crash.
        self._whole_bytes = 0
        self._lacks_newline = False
        self.segments: list[Segment] = []  # known once `records` has been read to the end
        self.title = f"The checkpoint {str(path)!r}"  # for messages
        self._size = self._open()

    def _open(self) -> int:
        """Open and lock the file, and return its size."""
        others = self._sharers()
        if not all(other._is_shared for other in others):
            raise FileInUseError(self.path)
        with self._naming_the_file():
            self._file: LockedFile = others[0]._file if others else LockedFile(self.path)
        _open_journals.add(self)
        return self._file.seek(0, os.SEEK_END)

    def _sharers(self) -> list["Journal"]:
        return [other for other in list(_open_journals) if other._real_path == self._real_path]

    def close(self) -> None:
        if self in _open_journals:
            if sum(other._file is self._file for other in self._sharers()) == 1:
                self._file.close()
            _open_journals.discard(self)
            del self._file  # or else it would stay locked once those that share it are abandoned

    def refusal(self, complaint: str, remedy: str = "") -> ValueError:
        """Return the error for a file that cannot be used, for the caller to raise."""
        usual = "It is left untouched; pass another path, or remove the file to start afresh."
        return ValueError(f"{self.title} {complaint}. {usual}{remedy}")

    def header(self) -> Entry | None:
        """Return the first line, or None for a new file."""
        if (first := next(self._lines(), None)) is None:
            return None
        try:
            header = _parse(first[1])
            format, version = header["format"], header["version"]
        except (ValueError, KeyError, TypeError):
            format = None
        if format is None and ("\0" in first[1] or "\r" in first[1]):
            cause = "as UTF-16" if "\0" in first[1] else "with CR alone as its line ends"
            remedy = " If it is a checkpoint, save it again as UTF-8 with LF or CRLF."
            raise self.refusal(f"seems to have been saved {cause}", remedy)
        if format != self.FORMAT:
            raise self.refusal(f"is not a checkpoint of this kind ({self.FORMAT!r})")
        if version not in range(1, self.VERSION + 1):
            raise self.refusal(f"has format version {version}, which needs a newer sk_pso")
        return header

    def decode(self, entry: Entry) -> Any:
        raise NotImplementedError

    def records(self) -> Iterator[tuple[int, Any]]:
        """Yield each decoded line of results, with the index of the settings it was run under."""
        lines, segments = self._lines(), []
        next(lines, None)  # the header
        for number, text in lines:
            try:
                if "settings" in (entry := _parse(text)):
                    settings = dict(entry["settings"].get("run", entry["settings"]))
                    segments.append(Segment(settings, REDOES in entry["settings"]))
                    whole(0).apply("seed", settings["seed"])
                elif segments:
                    yield len(segments) - 1, self.decode(entry)
                else:
                    raise ValueError("results come before their settings")
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                cause = f"{type(error).__name__}: {error}"
                complaint = f"is damaged at line {number} ({cause}). The lines before it are usable"
                raise self.refusal(complaint) from None
        self.segments = segments

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Yield the lines that are not blank, with their numbers. Leave out an unfinished one."""
        end, is_header, last = 0, True, b"\n"
        # Some network file systems let only the descriptor that holds the lock read the file.
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            for number, line in enumerate(file, start=1):
                text = line.removeprefix(codecs.BOM_UTF8).decode(errors="replace").strip()
                if text and not line.endswith(b"\n") and self._is_unfinished(text, is_header):
                    break
                if text:
                    yield number, text
                    is_header = False
                end, last = end + len(line), line
        self._whole_bytes, self._lacks_newline = end, not last.endswith(b"\n")

    def _is_unfinished(self, text: str, is_header: bool) -> bool:
        """Whether a last line without a newline was cut off while it was being written.

        A first line counts as cut off only if it begins like our header. Otherwise the file may be
        somebody else's, and must not be overwritten.
        """
        opening = json.dumps({"format": self.FORMAT})[:-1]
        with contextlib.suppress(ValueError):
            json.JSONDecoder().raw_decode(text)
            return False
        return not is_header or opening.startswith(text[: len(opening)])

    def write_header(self, **fields: Any) -> None:
        self.append({"format": self.FORMAT, "version": self.VERSION, **fields})

    def append(self, *entries: Entry) -> None:
        """Write `entries` after the last complete line that was read.

        If that fails, the call can be repeated. Without `entries`, it only checks that the file was
        opened for writing.
        """
        lines = [json.dumps(entry, default=float) + "\n" for entry in entries]
        if self._is_shared and self not in _open_journals:  # results may be added after the end
            self._open()
        with self._naming_the_file():
            if self._file.write_error:
                raise self._file.write_error
            if not entries:
                return
            if not self.path.exists():
                self._put_back()
            if self.path.stat().st_size != self._size:
                raise OSError(errno.EBUSY, "another run or program has changed it")
            try:
                if self._size > self._whole_bytes:
                    self._file.truncate(self._whole_bytes)
                _write(self._file, ("\n" * self._lacks_newline + "".join(lines)).encode())
            finally:
                self._size = self._file.seek(0, os.SEEK_END)
        self._whole_bytes, self._lacks_newline = self._size, False

    def _put_back(self) -> None:
        """Write the file again, after it was moved or deleted."""
        copy = LockedFile(self.path)
        self._file.seek(0)
        while chunk := self._file.read(_CHUNK):
            _write(copy, chunk)
        self._file = copy

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            message = f"Cannot write the checkpoint ({reason}); mend that, or pass another path"
            raise CheckpointWriteError(error.errno, message, str(self.path)) from None


def _parse(text: str) -> Any:
    """Read a line. JSON has one kind of number, so an editor may have rewritten 0 as 0.0."""

    def number(digits: str) -> float:
        is_whole = (value := float(digits)).is_integer() and repr(value) != "-0.0"
        return int(value) if is_whole else value

    return json.loads(text, parse_float=number)


def _write(file: LockedFile, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


def _close_all() -> None:
    """Close all journals in a forked child.

    The child would otherwise keep its parent's locks after the parent was killed.
    """
    for journal in list(_open_journals):
        journal.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_all)

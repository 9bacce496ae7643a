"""A file or folder at a URL, with the methods of `Path` that readers and checkpoints use."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, TypeAlias, TypeVar
from urllib.parse import quote, unquote

from xsurrogate._core.errors import portable_errors
from xsurrogate._spatial.servers import RETRIES, RETRY_SECONDS, fsspec_options
from xsurrogate._spatial.urls import as_url, without_secrets

_Answer = TypeVar("_Answer")

_WEB = ("http", "https")
_BUSY, _ABSENT, _REFUSED = (408, 429, 500, 502, 503, 504), (404, 410), (401, 403)
#: What each kind of server calls the version of a file. The first that is given counts.
_VERSIONS = ("ETag", "etag", "Content-MD5", "Digest", "Last-Modified", "modify")
#: Signs that are left as they are in a URL. Spelling one anew would void its signature.
_AS_TYPED = "%/:?=&@+,;~!$'()*[]"


class MissingExtraError(ValueError):
    """The packages that read a kind of URL are not installed."""


@dataclass(frozen=True)
class RemotePath:
    """It prints without its login and query, and so does any failure to reach it."""

    scheme: str
    #: The host or bucket, with any login, and the parts of the path.
    parts: tuple[str, ...] = field(repr=False)
    query: str = field(default="", repr=False)

    @classmethod
    def of(cls, url: str) -> "RemotePath":
        """Split a URL. In a bucket, a question mark is part of the name."""
        scheme, _, rest = url.partition("://")
        path, mark, query = rest.partition("?") if scheme in _WEB else (rest, "", "")
        return cls(scheme, tuple(path.rstrip("/").split("/")), mark + query)

    @property
    def url(self) -> str:
        """The whole address, with any secrets."""
        whole = f"{self.scheme}://{'/'.join(self.parts)}{self.query}"
        return quote(whole, _AS_TYPED) if self.is_on_web else whole

    def __str__(self) -> str:
        return f"{self.scheme}://{'/'.join([self.parts[0].rpartition('@')[2], *self.parts[1:]])}"

    def __truediv__(self, name: str) -> "RemotePath":
        return replace(self, parts=(*self.parts, *filter(None, name.split("/"))))

    @property
    def is_on_web(self) -> bool:
        """Whether it is on a web server, which cannot be written to and need not list files."""
        return self.scheme in _WEB

    @property
    def name(self) -> str:
        """The last part."""
        last = self.parts[-1].rpartition("@")[2] if len(self.parts) == 1 else self.parts[-1]
        return unquote(last) if self.is_on_web else last

    @property
    def stem(self) -> str:
        """The name without its suffix."""
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        """The end of the name, from its last dot."""
        return PurePosixPath(self.name).suffix

    @property
    def parents(self) -> list["RemotePath"]:
        """The folders that hold it, the nearest first."""
        return [replace(self, parts=self.parts[:end]) for end in range(len(self.parts) - 1, 0, -1)]

    def with_name(self, name: str) -> "RemotePath":
        """Return another file in the same folder."""
        return replace(self, parts=(*self.parts[:-1], name))

    def resolve(self) -> "RemotePath":
        """Return itself: a URL has no links to follow."""
        return self

    def info(self) -> dict[str, Any]:
        """Return what the server says of it."""
        return self.ask("info")

    def exists(self) -> bool:
        """Say whether it can be seen. A bucket that may not be listed refuses what it lacks."""
        return self._kind() is not None

    def is_file(self) -> bool:
        """Say whether it is a file."""
        return self._kind() == "file"

    def is_dir(self) -> bool:
        """Say whether it is a folder, as far as the server tells."""
        return self._kind() == "directory"

    def read_bytes(self, start: int | None = None, stop: int | None = None) -> bytes:
        """Return all of it, or the bytes from one number up to another."""
        content: bytes = self.ask("cat_file", start=start, end=stop)
        # Some servers send the whole file, whatever is asked for.
        is_whole = stop is not None and len(content) > stop - (start or 0)
        return content[start:stop] if is_whole else content

    def unlink(self) -> None:
        """Delete a file."""
        self.ask("rm_file")

    def iterdir(self) -> Iterator["RemotePath"]:
        """Yield what a folder holds."""
        folder = replace(self, parts=(*self.parts, "")) if self.is_on_web else self
        with suppress(FileNotFoundError):
            for name in folder.ask("ls", detail=False):
                # A page also links to itself in other orders, and a bucket may mark its folders.
                if not ("?" in name if self.is_on_web else name.endswith("/")):
                    yield self / name.rstrip("/").rpartition("/")[2]

    def versions(self) -> dict[str, str | None]:
        """Return the size and ETag of a file, or of each file in a folder, by its path in there."""
        if (info := self.info())["type"] == "file":
            return {"": _version(info)}
        found, start = self.ask("find", detail=True), len("/".join(self.parts))
        return {name[start:]: _version(found[name]) for name in sorted(found)}

    def matches(self) -> list["RemotePath"]:
        """Return the files that it stands for as a pattern."""
        if not re.search(r"[*?[]", "/".join(self.parts[1:])) or self.exists():
            return []
        names = replace(self, query="").ask("glob")
        each = (name.split("://")[-1].rstrip("/").split("/") for name in names)
        return [*{replace(self, parts=tuple(parts)): None for parts in each}]

    @portable_errors()
    def ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of fsspec's file system on it. A busy server is tried again."""
        call = getattr(self._system(), method)
        return self._patiently(lambda: call(self.url, *arguments, **options))

    @portable_errors()
    def upload(self, file: Path) -> None:
        """Put a local file here. A bucket shows it only once it is whole."""
        system = self._system()
        self._patiently(lambda: system.put_file(str(file), self.url))

    def _system(self) -> Any:
        from fsspec.core import url_to_fs

        # fsspec would take two colons, in a name or an IPv6 address, for a chain of URLs.
        server = f"{self.scheme}://{'' if self.is_on_web else self.parts[0]}"
        try:
            return url_to_fs(server, **fsspec_options(self.scheme))[0]
        except ImportError as error:
            advice = (
                "Install xsurrogate's extra 'remote', or pip install aiohttp h5netcdf h5py s3fs"
            )
            advice = advice if self.scheme in (*_WEB, "s3") else str(error)
            raise MissingExtraError(f"{self} needs further packages. {advice}.") from None
        except ValueError:
            raise ValueError(f"{self} is no known kind of URL. Use s3:// or https://.") from None

    def _patiently(self, request: Callable[[], _Answer], attempt: int = 0) -> _Answer:
        try:
            return request()
        except (MemoryError, Warning):
            raise
        except Exception as error:
            # On the web, fsspec calls any failure a missing file, and keeps the truth as its cause.
            cause = (self.is_on_web and error.__cause__) or error
        status = getattr(cause, "status", None)
        if isinstance(cause, FileNotFoundError) or status in _ABSENT:
            raise FileNotFoundError(f"No such file: {self}. Check the path.")
        if isinstance(cause, PermissionError) or status in _REFUSED:
            raise PermissionError(f"Access to {self} is refused. Check the name and credentials.")
        # The clients of buckets have tried again by themselves.
        if self.is_on_web and status in (None, *_BUSY) and attempt < RETRIES:
            time.sleep(RETRY_SECONDS * 2**attempt)
            return self._patiently(request, attempt + 1)
        reason = f"status {status}" if status else without_secrets(str(cause), self.url)
        raise ConnectionError(
            f"Cannot reach {self}: {reason.rstrip('.') or type(cause).__name__}. Check the "
            "address and credentials, or try again later."
        )

    def _kind(self) -> str | None:
        try:
            info = self.info()
        except (FileNotFoundError, PermissionError):
            return None
        is_index = info.get("mimetype") == "text/html" and not _version(info)
        return "directory" if is_index else str(info["type"])


Location: TypeAlias = Path | RemotePath
File = TypeVar("File", Path, RemotePath)


def located(name: str | PathLike[str] | RemotePath) -> Location:
    """Return a URL, or a path with its ``~`` expanded. In ``~draft.nc``, that is only a letter."""
    if isinstance(name, RemotePath):
        return name
    if url := as_url(name.as_posix() if isinstance(name, PurePath) else fspath(name)):
        return RemotePath.of(url)
    try:
        return Path(name).expanduser()
    except RuntimeError:
        # Other libraries would try to expand it again.
        return Path(name).absolute()


def address(location: Location) -> str:
    """Return the name by which a file can be opened again. It is not for users to read."""
    return location.url if isinstance(location, RemotePath) else str(location)


def spelt_out(name: str | PathLike[str]) -> str:
    """Return a name for GDAL, which has spellings of its own that `Path` would spoil."""
    file, text = located(name), fspath(name)
    is_url = isinstance(file, RemotePath) and not text.startswith("/vsi")
    return address(file) if is_url or text.startswith("~/") else text


def beside(file: File, suffix: str) -> File:
    """Return the file whose name has a further suffix."""
    return file.with_name(file.name + suffix)


def first_bytes(file: Location, count: int) -> bytes:
    """Return the start of a file."""
    if isinstance(file, RemotePath):
        return file.read_bytes(0, count) if size_of(file) else b""
    with file.open("rb") as stream:
        return stream.read(count)


def size_of(file: Location) -> int:
    """Return the bytes of a file."""
    if isinstance(file, Path):
        return file.stat().st_size
    return len(file.read_bytes()) if (size := file.info()["size"]) is None else int(size)


def is_seen(file: Location) -> bool:
    """Say whether a file is there. Without the extra, one that GDAL alone can read is not."""
    with suppress(MissingExtraError):
        return file.is_file()
    return False


def _version(info: dict[str, Any]) -> str | None:
    return next((f"{info['size']} {info[key]}" for key in _VERSIONS if info.get(key)), None)

"""Putting a file or a Zarr store in a bucket whole, or not at all."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from xsurrogate._io.versions import REQUESTS_AT_ONCE
from xsurrogate._spatial.remote import RemotePath

#: Marks a store while it is being replaced, so that a later run knows it for ours.
UNFINISHED = ".xsurrogate-unfinished"


def require_bucket(path: RemotePath) -> None:
    """Refuse a URL at which nothing can be stored."""
    if path.is_on_web:
        raise ValueError(
            f"Cannot write {path}: a web server is only read from. Give a local path, or a bucket "
            "as in s3://bucket/name."
        )


def check_upload(path: RemotePath) -> None:
    """Refuse a place in a bucket that could not be written, by trying it."""
    require_bucket(path)
    if len(path.parts) < 2:
        raise ValueError(f"{path} is a bucket. Give the name of a file in it.")
    probe = _draft_beside(path)
    try:
        probe.ask("pipe_file", b"")
    except OSError as error:
        cause = "There is no such bucket. Create it first." * isinstance(error, FileNotFoundError)
        reason = cause or str(error).replace(str(probe), "it")
        raise ValueError(f"Cannot write {path}. {reason}") from None
    remove(probe)


def upload_store(folder: Path, target: RemotePath) -> None:
    """Replace a store, which a bucket cannot do in one step.

    The earlier one stays until all of the new one is in the bucket. The files at its top, without
    which it does not open, go first and come last.
    """
    names = [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]
    draft = _draft_beside(target)
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        try:
            [*pool.map(lambda name: (draft / name).upload(folder / name), names)]
        except BaseException:
            pool.shutdown(cancel_futures=True)
            remove(draft)
            raise
        try:
            (mark := target / UNFINISHED).ask("pipe_file", b"")
            for earlier in filter(RemotePath.is_file, target.iterdir()):
                if earlier != mark:
                    earlier.unlink()
            _delete(target, but=mark)
            for is_inner in (True, False):
                some = (name for name in names if ("/" in name) == is_inner)
                [*pool.map(lambda name: (draft / name).ask("cp_file", (target / name).url), some)]
        except OSError as error:
            reason = str(error).replace(str(draft), str(target))
            raise OSError(
                f"{reason} Save it again, or take the whole result from {draft}"
            ) from None
    remove(mark)
    remove(draft)


def remove(path: RemotePath) -> None:
    """Clear away a file or folder, if it is there and that is allowed."""
    with suppress(OSError):
        _delete(path)


def _delete(path: RemotePath, but: RemotePath | None = None) -> None:
    # fsspec's own `rm` would take a name with brackets for a pattern, and delete its matches.
    with suppress(FileNotFoundError), ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        [*pool.map(RemotePath.unlink, {path / name for name in path.versions()} - {but})]


def _draft_beside(path: RemotePath) -> RemotePath:
    return path.with_name(f".xsurrogate-{secrets.token_hex(6)}-{path.name}")

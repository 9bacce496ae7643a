"""Recognising URLs, and keeping their secrets out of results and messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

_REMOTE = re.compile(
    r"\b(?:https?|ftp|s3|gs|az|oss):/|/vsi(?:curl|s3|gs|az|adls|oss|swift|webhdfs)", re.IGNORECASE
)
_LOGIN = re.compile(r"(?<=:/)/?([^/@?]+@)")
#: A shorter piece of a query is no secret, and could be an ordinary word of the message.
_SHORTEST_SECRET = 8
#: `Path` leaves one slash of the two. GDAL's names for archives and virtual files are no URLs.
_URL = re.compile(
    r"(?:(https?|s3a?|gc?s|az|abfss?):/(?!/)|(?!zip|tar|gzip|file|vrt)([a-z][a-z0-9]+)://)(.+)",
    re.IGNORECASE,
)
_USUAL_SCHEMES = {"s3a": "s3", "gcs": "gs"}
_GDAL_PREFIXES = {"/vsis3/": "s3://", "/vsigs/": "gs://", "/vsiaz/": "az://", "/vsicurl/": ""}
#: The parts of a query that only give access. Any other may say which data are meant.
_SIGNATURE = re.compile(
    r"(x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|signature|expires|policy|key-pair-id"
    r"|sig|s[eptvr]|spr|sk[a-z]+|(access_)?token|api_?key)=.*",
    re.IGNORECASE,
)


def as_url(name: str) -> str | None:
    """Return the URL that a name is, in any of its spellings."""
    for prefix, scheme in _GDAL_PREFIXES.items():
        name = scheme + name.removeprefix(prefix) if name.startswith(prefix) else name
    if not (match := _URL.fullmatch(name)):
        return None
    scheme = (match[1] or match[2]).lower()
    return f"{_USUAL_SCHEMES.get(scheme, scheme)}://{match[3]}"


def unsigned(name: str) -> str:
    """Return what stays the same when a URL is signed anew. It may still hold unknown secrets."""
    kept = [part for part in name.partition("?")[2].split("&") if not _SIGNATURE.fullmatch(part)]
    return f"{public_name(name)}?{'&'.join(kept)}" if is_remote(name) else name


def is_remote(name: str) -> bool:
    """Say whether a file is read over a network."""
    return bool(_REMOTE.search(name))


def public_name(name: str) -> str:
    """Return the name of a file; for a URL, without its query string, user and password."""
    if not is_remote(name):
        return name
    # GDAL also takes the address as one of several options.
    if option := re.search(r"/vsicurl\?(?:.*&)?url=([^&]*)", name):
        name = unquote(option[1])
    return re.sub(r"(:/+)[^/@?]+@", r"\1", name.partition("?")[0])


def without_secrets(text: str, *names: Any) -> str:
    """Return a message with nothing left in it of the query strings and logins of some URLs."""
    for name in filter(is_remote, map(str, names)):
        query = name.partition("?")[2]
        text = text.replace(name, public_name(name))
        # GDAL quotes what follows the last slash, even if that is within the query.
        parts = re.split("[&/]", query) + re.split("[&/]", unquote(query))
        pieces = [part for part in parts if len(part) >= _SHORTEST_SECRET]
        whole = [f"?{query}"] * bool(query) + _LOGIN.findall(name)
        for secret in sorted(whole + pieces, key=len, reverse=True):
            text = text.replace(secret, "")
    return text


@contextmanager
def secrets_hidden(*names: Any) -> Iterator[None]:
    """Reword any refusal that quotes the secrets of these files' names."""
    try:
        yield
    except (ValueError, OSError) as error:
        paths = [name for name in names if isinstance(name, str) or hasattr(name, "__fspath__")]
        if (message := without_secrets(str(error), *paths)) == str(error):
            raise
        raise type(error)(message) from None

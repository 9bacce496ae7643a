"""One set of settings for GDAL and fsspec, so that both reach the same server in the same way."""

import os
from typing import Any
from urllib.parse import urlsplit

from xsurrogate._spatial.own_loop import chosen_loop

#: A busy server is asked again so many times, after waits that double.
RETRIES, RETRY_SECONDS = 4, 0.25
_CONNECT_SECONDS, _SILENT_SECONDS = 30, 120
_NO = ("NO", "FALSE", "OFF", "0")


def gdal_options() -> dict[str, Any]:
    """Return GDAL's settings for a URL, unless the user has made others."""
    options: dict[str, Any] = {
        "GDAL_HTTP_MAX_RETRY": RETRIES,
        "GDAL_HTTP_RETRY_DELAY": str(RETRY_SECONDS),
        "GDAL_HTTP_CONNECTTIMEOUT": _CONNECT_SECONDS,
        "GDAL_HTTP_LOW_SPEED_TIME": _SILENT_SECONDS,
    }
    # What GDAL has may be another thread's passing copy of these, so nothing is left out.
    if (endpoint := _fsspec_endpoint()) and _gdal_endpoint() in (None, endpoint.rstrip("/")):
        scheme, host, path, *_ = urlsplit(endpoint)
        options["AWS_S3_ENDPOINT"] = host + path.rstrip("/")
        options |= {"AWS_HTTPS": "NO" if scheme == "http" else "YES", "AWS_VIRTUAL_HOSTING": "NO"}
    if _configured().get("anon"):
        options["AWS_NO_SIGN_REQUEST"] = "YES"
    return {name: _gdal_setting(name) or value for name, value in options.items()}


def fsspec_options(scheme: str) -> dict[str, Any]:
    """Return the options of a file system. It keeps no listings, which would hide a change."""
    options: dict[str, Any] = {"use_listings_cache": False}
    if loop := chosen_loop.get():
        options["loop"] = loop
    if scheme in ("http", "https"):
        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
        options |= {"encoded": True, "client_kwargs": {"trust_env": True, "timeout": timeout}}
    if scheme == "s3":
        endpoint = _fsspec_endpoint() or _gdal_endpoint()
        if endpoint and "endpoint_url" not in _configured().get("client_kwargs", {}):
            options["endpoint_url"] = endpoint
        if (_gdal_setting("AWS_NO_SIGN_REQUEST") or "NO").upper() not in _NO:
            options["anon"] = True
    return options


def _configured() -> dict[str, Any]:
    from fsspec.config import conf

    return dict(conf.get("s3", {}))


def _fsspec_endpoint() -> str | None:
    own = _configured() | _configured().get("client_kwargs", {})
    named = map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"))
    return own.get("endpoint_url") or next(filter(None, named), None)


def _gdal_endpoint() -> str | None:
    if not (host := _gdal_setting("AWS_S3_ENDPOINT")) or "://" in host:
        return host
    return f"http://{host}" if str(_gdal_setting("AWS_HTTPS")).upper() in _NO else f"https://{host}"


def _gdal_setting(name: str) -> str | None:
    from rasterio.env import get_gdal_config

    value = get_gdal_config(name, normalize=False)
    return None if value is None else str(value)

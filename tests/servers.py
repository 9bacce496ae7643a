"""A web server and a mock of S3, each in a process of its own on the loopback address.

GDAL holds Python's lock during some requests, so a thread could not answer them.
"""

import json
import logging
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

LOOPBACK = "127.0.0.1"


@contextmanager
def started(*arguments):
    command = [sys.executable, "-P", __file__, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"http://{LOOPBACK}:{int(process.stdout.readline())}"
        finally:
            process.kill()


def s3_environment(endpoint):
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "made-up-key",
        "AWS_SECRET_ACCESS_KEY": "made-up-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        # GDAL has no switch for instance metadata, so it is pointed at the mock too.
        "CPL_AWS_EC2_API_ROOT_URL": endpoint,
        "no_proxy": LOOPBACK,
    }


class Bucket:
    """A new bucket of the mock."""

    def __init__(self, endpoint, name):
        from s3fs import S3FileSystem

        self.url = f"s3://{name}"
        self.system = S3FileSystem(endpoint_url=endpoint, use_listings_cache=False)
        self.system.mkdir(self.url)

    def fill(self, folder):
        """Upload all that a folder holds."""
        files = [file for file in folder.rglob("*") if file.is_file()]
        names = (f"{self.url}/{file.relative_to(folder).as_posix()}" for file in files)
        self.system.pipe(dict(zip(names, map(Path.read_bytes, files), strict=True)))

    def names(self, folder=""):
        return [name.partition("/")[2] for name in self.system.find(f"{self.url}/{folder}")]


class Site:
    """A folder on the web server, which behaves as its file of habits says."""

    def __init__(self, url, folder):
        self.url, self.folder = url, folder

    def behave(self, **habits):
        """Set `busy` (every so many requests fail), `token`, or `no_` lists, ranges or etags.

        A file may also be `withheld`, or its first request `dropped`.
        """
        (self.folder / ".habits").write_text(json.dumps(habits))

    def sent(self):
        """Return the bytes sent of each file since the last call."""
        counts, log = Counter(), self.folder / ".log"
        for line in log.read_text().splitlines() if log.exists() else ():
            size, name = line.split(" ", 1)
            counts[name] += int(size)
        log.unlink(missing_ok=True)
        return counts


class Handler(BaseHTTPRequestHandler):
    root, requests = Path(), Counter()

    def log_message(self, *_):
        pass

    def do_GET(self):
        url = urlsplit(self.path)
        file = self.root / unquote(url.path).strip("/")
        site = self.root / url.path.split("/")[1]
        habits = json.loads((site / ".habits").read_text()) if (site / ".habits").exists() else {}
        self.requests[site] += 1
        if "busy" in habits and self.requests[site] % habits["busy"] == 1 % habits["busy"]:
            return self.send_error(503)
        self.requests[file] += 1
        if file.name == habits.get("dropped") and self.requests[file] == 1:
            return None
        if habits.get("token", "") not in url.query or file == site / habits.get("withheld", "?"):
            return self.send_error(403)
        if file.is_dir() and not habits.get("no_lists"):
            names = (quote(one.name) + "/" * one.is_dir() for one in file.iterdir())
            page = "".join(f'<a href="{name}">{name}</a>\n' for name in names)
            return self.answer(200, page.encode(), {"Content-Type": "text/html"})
        if not file.is_file():
            return self.send_error(404)
        status, size = file.stat(), file.stat().st_size
        headers = {} if habits.get("no_etags") else {"ETag": f'"{status.st_mtime_ns}"'}
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        span = None if habits.get("no_ranges") else span
        first, last = (int(span[1]), min(int(span[2]), size - 1)) if span else (0, size - 1)
        with file.open("rb") as stream:
            stream.seek(first)
            body = stream.read(max(last + 1 - first, 0))
        if self.command == "GET":
            with (site / ".log").open("a") as log:
                log.write(f"{len(body)} {file.relative_to(site).as_posix()}\n")
        headers |= {"Content-Range": f"bytes {first}-{last}/{size}"} if span else {}
        return self.answer(206 if span else 200, body, headers)

    do_HEAD = do_GET

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)


class WebServer(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_):
        """Clients hang up once they have the headers that they wanted."""


def serve(kind, root=None):
    if kind == "web":
        Handler.root, server = Path(root), WebServer((LOOPBACK, 0), Handler)
    else:
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        server = make_server(LOOPBACK, 0, create_backend_app("s3"), threaded=True)
    print(server.server_port, flush=True)
    server.serve_forever()


if __name__ == "__main__":
    serve(*sys.argv[1:])

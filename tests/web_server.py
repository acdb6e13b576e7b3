"""A web server on 127.0.0.1 for a folder, with ranges, ETags, a delay and planted faults."""

import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote


class WebServer(ThreadingHTTPServer):
    """`fault` takes a request's path and gives a status, "short", "shifted", "slow" or None."""

    request_queue_size = 256

    def __init__(self, folder, delay=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.delay = Path(folder), delay
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fault = lambda path: None
        self.has_ranges = self.has_etags = self.lists_folders = True
        # The path of each request, with its query, and the bytes that were sent for it.
        self.log = []

    def handle_error(self, request, address):
        """A client may hang up."""

    def requests_for(self, pattern):
        return [path for path, _ in self.log if re.search(pattern, path)]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        fault = server.fault(self.path)
        time.sleep(1 if fault == "slow" else server.delay)
        path = server.folder / unquote(self.path.partition("?")[0]).lstrip("/")
        if isinstance(fault, int):
            return self._send(fault)
        if path.is_dir() and server.lists_folders:
            names = (item.name + ("/" if item.is_dir() else "") for item in path.iterdir())
            links = "".join(f'<a href="{name}">{name}</a>' for name in names)
            return self._send(200, f"<html>{links}</html>".encode())
        if not path.is_file():
            return self._send(404)
        state = path.stat()
        size, status = state.st_size, 200
        headers = {"ETag": f'"{state.st_mtime_ns}-{size}"'} if server.has_etags else {}
        start, stop = 0, size
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if asked and server.has_ranges:
            first, last = asked.groups()
            start = int(first) if first else max(0, size - int(last))
            stop = min(size, int(last) + 1) if first and last else size
            if start >= size:
                return self._send(416)
            start += fault == "shifted"
            status, headers["Content-Range"] = 206, f"bytes {start}-{stop - 1}/{size}"
        with path.open("rb") as stream:
            stream.seek(start)
            return self._send(status, stream.read(stop - start), headers, fault == "short")

    do_HEAD = do_GET

    def _send(self, status, body=b"", headers=None, is_short=False):
        self.server.log.append((self.path, len(body)))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) // 2] if is_short else body)
        self.close_connection |= is_short

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder, delay=0.0):
    with WebServer(folder, delay) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()

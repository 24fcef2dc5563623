"""The page's server, for this machine alone.

Requests are answered in other processes, since only a process can be stopped in the middle of
FLINT's work. A reply is lines of JSON: progress, empty lines while there is none, and the answer.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from json import dumps
from pathlib import PurePath
from typing import Any

from symqn.web.answering import MOST_SECONDS, answer
from symqn.web.request import MOST_BYTES
from symqn.web.site import page_files

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES |= {".json": "application/json", ".svg": "image/svg+xml"}
_MOST_WORKERS = 4
_WARM_WORKERS = 3  # one for values, one for slower things, and one to take over after a stop
_HEARTBEAT = 0.2  # seconds between the empty lines, by which the server notices a stop


def _end_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)


def _work(pipe: Any) -> None:
    """Answer requests. Each line of a reply comes with whether it is the last."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_server, daemon=True).start()
    with suppress(EOFError, OSError):
        answer(dumps({"ask": "table", "model": "M/M/1"}))  # loads SymPy ahead of the first request
        while True:
            pipe.send((True, answer(pipe.recv(), lambda line: pipe.send((False, line)))))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


class PageServer(ThreadingHTTPServer):
    """Listens on the loopback. The port 0 is any that is free."""

    def __init__(self, port: int, start: str, seconds: float = MOST_SECONDS) -> None:
        self.files, self._seconds = page_files(start), seconds
        self._idle: list[_Worker] = []
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.hosts = {f"{name}:{self.server_port}" for name in ("127.0.0.1", "localhost")}
        if self.server_port == 80:
            self.hosts |= {"127.0.0.1", "localhost"}
        self.places = threading.Semaphore(_MOST_WORKERS)
        self._lock = threading.Lock()
        self._idle += [_Worker() for _ in range(_WARM_WORKERS)]

    def lines(self, request: str) -> Generator[str, None, None]:
        """The lines of a reply. A worker that does not get to the last one is replaced."""
        with self._lock:
            worker = self._idle.pop() if self._idle else _Worker()
        end, is_last = time.monotonic() + self._seconds, False
        try:
            worker.pipe.send(request)
            while not is_last and time.monotonic() < end:
                line = ""
                if worker.pipe.poll(_HEARTBEAT):
                    is_last, line = worker.pipe.recv()
                yield line
            if not is_last:
                advice = "Make the model smaller, or use the command line"
                yield dumps({"error": f"It took more than {self._seconds} seconds. {advice}."})
        except (EOFError, OSError):
            yield dumps({"error": "The work ended without an answer, perhaps for want of memory."})
        finally:
            with self._lock:
                if is_last:
                    self._idle.append(worker)
                else:
                    worker.stop()
                    self._idle.insert(0, _Worker())

    def server_close(self) -> None:
        super().server_close()
        while self._idle:
            self._idle.pop().stop()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10  # seconds in which a request must arrive, and for which a client may not read
    disable_nagle_algorithm = True

    def handle(self) -> None:
        """The socket's own timeout starts afresh at each byte, so it does not bound a request."""
        deadline = threading.Timer(self.timeout, self._stop_reading)
        deadline.daemon = True
        deadline.start()
        try:
            super().handle()
        finally:
            deadline.cancel()

    def _stop_reading(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RD)

    def parse_request(self) -> bool:
        """Another site may send a browser here, by a form or by a name that resolves to it."""
        if not super().parse_request():
            return False
        host, origin = self.headers["Host"], self.headers["Origin"]
        if host not in self.server.hosts or origin not in (None, f"http://{host}"):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Only the page itself may ask")
            return False
        return True

    def do_GET(self) -> None:
        name = self.path.partition("?")[0].removeprefix("/") or "index.html"
        if name not in self.server.files:
            return self.send_error(HTTPStatus.NOT_FOUND)
        self._begin(_TYPES.get(PurePath(name).suffix, "text/plain"))
        self.wfile.write(self.server.files[name])
        return None

    def do_POST(self) -> None:
        length = self.headers["Content-Length"] or ""
        if self.path != "/answer":
            self.send_error(HTTPStatus.NOT_FOUND)
        elif self.headers.get_content_type() != "application/json":
            self.send_error(HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        elif not length.isdecimal():
            self.send_error(HTTPStatus.LENGTH_REQUIRED)
        elif float(length) > MOST_BYTES:
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "The model is too long")
        else:
            self._take_turn(int(length))

    def _take_turn(self, length: int) -> None:
        """A request is read before it takes a place, so a slow sender keeps nobody waiting."""
        request = self.rfile.read(length)
        if len(request) < length:
            self.send_error(HTTPStatus.REQUEST_TIMEOUT)
        elif not self.server.places.acquire(timeout=self.timeout):
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, "Too much work at once")
        else:
            try:
                self._answer(request.decode(errors="replace"))
            finally:
                self.server.places.release()

    def _answer(self, request: str) -> None:
        with suppress(ConnectionError), closing(self.server.lines(request)) as lines:
            self._begin("application/x-ndjson")
            for line in lines:
                self.wfile.write(line.encode() + b"\n")

    def _begin(self, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def log_message(self, format: str, *arguments: Any) -> None:
        """A slider makes hundreds of requests, and the terminal shows none."""

"""A small server on 127.0.0.1 with a live map's routes, and with a `decide` that a test chooses."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(live_map=None, decide=None, token=None):
    """Yield the server's URL. ``decide(snapshot)`` returns a status and an answer, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def reply(self, status, body, kind="application/json"):
            self.send_response(status)
            self.send_header("Content-Type", kind)
            if live_map:
                self.send_header("Content-Security-Policy", live_map.CONTENT_SECURITY_POLICY)
            self.end_headers()
            self.wfile.write(body)

        def is_allowed(self):
            return token is None or self.headers["Authorization"] == f"Bearer {token}"

        def do_GET(self):
            if self.path == "/":
                self.reply(200, live_map.page().encode(), "text/html")
            elif self.is_allowed():
                self.reply(200, {"/streets": live_map.streets, "/state": live_map.state}[self.path]())
            else:
                self.reply(401, b"{}")

        def do_POST(self):
            snapshot = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if not self.is_allowed():
                self.reply(401, b'{"detail": "The token is wrong."}')
            elif (self.path, self.headers["Content-Type"]) != ("/decide", "application/json"):
                self.reply(415, b"{}")
            elif result := decide(snapshot):
                self.reply(result[0], json.dumps(result[1]).encode())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()

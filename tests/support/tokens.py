"""An OIDC token endpoint on loopback. Its tokens are unsigned, which the test broker accepts."""

import json
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

CLIENT_SECRET = "client-secret-5518"


class TokenEndpoint(ThreadingHTTPServer):
    """Any client id is good with `CLIENT_SECRET`, and becomes the token's subject, and so the Kafka user."""

    def __init__(self, lifetime=600):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.lifetime, self.forms, self.tokens = lifetime, [], []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        user, _, secret = b64decode(self.headers["Authorization"].split()[1]).decode().partition(":")
        self.server.forms.append(form)
        if secret != CLIENT_SECRET or form["grant_type"] != "client_credentials":
            self._answer(401, {"error": "invalid_client", "error_description": f"{secret} is wrong"})
            return
        claims = {"sub": user, "iat": int(time.time()), "exp": int(time.time()) + self.server.lifetime}
        parts = [
            urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims)
        ]
        token = b".".join([*parts, b""]).decode()
        self.server.tokens.append(token)
        self._answer(200, {"access_token": token, "token_type": "Bearer", "expires_in": self.server.lifetime})

    def _answer(self, status, body):
        payload = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    def log_message(self, *_):
        pass

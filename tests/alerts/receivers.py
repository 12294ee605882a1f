"""A real SMTP server and a webhook on loopback, which can go down and come back on the same port."""

import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import yaml
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.service.servers import free_port

PASSWORD, TOKEN = "pw7Hq2xLm9", "tk4Zr8vNc1"


class Received(NamedTuple):
    at: float
    title: str
    body: str
    raw: object


def address_file(folder, *entries):
    path = folder / "notify.yaml"
    path.write_text(yaml.safe_dump({"urls": list(entries)}))
    return str(path)


class Webhook:
    def __init__(self):
        self.port, self.got, self.status, self.tries, self._server = free_port(), [], 200, 0, None
        self.url = f"json://ems:{PASSWORD}@127.0.0.1:{self.port}/hooks/{TOKEN}"
        self.answering = threading.Event()
        self.answering.set()

    def up(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.tries += 1
                hook.answering.wait()
                if (status := hook.status) == 200:
                    hook.got.append(Received(time.monotonic(), sent.get("title"), sent.get("message"), sent))
                answer = b"ok" if status == 200 else self.path.encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(answer)))
                self.end_headers()
                self.wfile.write(answer)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def close(self):
        self.answering.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None


class Mailbox:
    """It wants the password, and knows everyone but `nobody`."""

    def __init__(self):
        self.port, self.got, self._controller = free_port(), [], None
        self.url = self.url_for("ops@example.org")

    def url_for(self, to, password=PASSWORD):
        return f"mailto://127.0.0.1:{self.port}?user=ems&pass={password}&from=ems@example.org&to={to}"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.got.append(Received(time.monotonic(), str(mail["Subject"]), mail.get_body().get_content(), mail))
        return "250 OK"

    def up(self):
        def check(_server, _session, _envelope, _mechanism, login):
            return AuthResult(success=login.password.decode() == PASSWORD, handled=False)

        options = {"authenticator": check, "auth_require_tls": False, "server_hostname": "localhost"}
        self._controller = Controller(self, "127.0.0.1", self.port, ready_timeout=60, **options)
        self._controller.start()
        return self

    def close(self):
        if self._controller:
            self._controller.stop()
        self._controller = None

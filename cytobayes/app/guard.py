"""Keeping the page private: the host, the origin and the token of every request are checked before anything is read."""

import secrets
from dataclasses import dataclass, field

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cytobayes import messages

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _same(given: str, token: str) -> bool:
    return bool(token) and secrets.compare_digest(given.encode(errors="replace"), token.encode())


@dataclass
class Guard:
    app: ASGIApp
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(32))
    # For the address that is handed to the browser, which other users of the computer could read. It serves once.
    launch_token: str = field(default_factory=lambda: secrets.token_urlsafe(32))

    def _is_local(self, request: HTTPConnection) -> bool:
        """A foreign host is a name that was made to point here. A foreign origin is another page, even a local one."""
        host = request.headers.get("host", "")
        own = host in (f"127.0.0.1:{self.port}", f"localhost:{self.port}")
        return own and request.headers.get("origin", f"http://{host}") == f"http://{host}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, cookie = HTTPConnection(scope), f"cytobayes-{self.port}"  # browsers share cookies between ports
        given, local = request.query_params.get("token", ""), self._is_local(request)
        welcomed = local and (_same(given, self.token) or _same(given, self.launch_token))
        if welcomed and given == self.launch_token:
            self.launch_token = ""

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                if welcomed:
                    headers.append("Set-Cookie", f"{cookie}={self.token}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        known = welcomed or (local and _same(request.cookies.get(cookie, ""), self.token))
        answer = self.app if known else PlainTextResponse(str(messages.Message("page_is_private")), 403)
        await answer(scope, receive, with_headers)

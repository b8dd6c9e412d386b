"""Two forms of request that HTTP requires a server to take, and that the routes do not."""

from urllib.parse import unquote, urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send


class StandardRequests:
    """Answers HEAD wherever GET is answered, and takes a whole URL in place of a path.

    See RFC 9110, section 9.3.2, and RFC 9112, section 3.2.2. The server drops the reply's body.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope = dict(scope)  # the server's own must go on saying HEAD
            if scope["method"] == "HEAD":
                scope["method"] = "GET"
            if scope["raw_path"].lower().startswith((b"http://", b"https://")):
                scope["raw_path"] = _path_of(scope["raw_path"])
                scope["path"] = unquote(scope["raw_path"])
        await self._app(scope, receive, send)


def _path_of(url: bytes) -> bytes:
    try:
        return urlsplit(url).path or b"/"
    except ValueError:  # it is then a path that no route has
        return url

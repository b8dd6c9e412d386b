"""HTTP connections: httptools reads the plain requests, and h11 reads all others.

httptools takes a fraction of h11's time. But it keeps headers, trailers and pipelined requests without
limit, takes a request with no host or two, refuses lines that end in a bare line feed, and drops the
body of a request that offers an upgrade, as Java's client does by default. So it is given one request
at a time, and only those that have none of that. At the first other one, the connection passes to h11
for good.
"""

import re

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEAD = 16_384  # bytes of an unfinished head, past which h11 refuses the request
_HEADERS = rb"(?:(?!(?i:content-length|transfer-encoding|upgrade):)[\w-]++:[\t -~]*+\r\n)*+"
_PLAIN_HEAD = re.compile(
    rb"(?:GET|POST) /[\w/.?=&%-]*+ HTTP/1\.1\r\n"
    + _HEADERS
    + rb"(?:(?i:content-length): (?P<length>\d{1,9})\r\n)?"
    + _HEADERS
    + rb"\r\n"
)


class Protocol(HttpToolsProtocol):
    _remaining = 0  # bytes that the present request has yet to send
    _pipelined = b""  # what came after it, before it was answered

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            if not self._remaining:
                if self.cycle and not self.cycle.response_complete:
                    self._pipelined += data
                    self.flow.pause_reading()
                    return
                head = _PLAIN_HEAD.match(data, 0, MAX_HEAD)
                if not head or head[0].lower().count(b"\nhost:") != 1:
                    self._pass_to_h11(data)
                    return
                self._remaining = head.end() + int(head["length"] or 0)
            part, data = data[: self._remaining], data[self._remaining :]
            self._remaining -= len(part)
            super().data_received(part)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._pipelined and not self.transport.is_closing():
            self._pass_to_h11(self._pipelined)

    def _pass_to_h11(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self.connections.discard(self)
        successor = H11Protocol(self.config, self.server_state, self.app_state, self.loop)
        successor.connection_made(self.transport)
        successor.flow = self.flow  # which knows whether writing is paused
        self.transport.set_protocol(successor)
        successor.data_received(data)

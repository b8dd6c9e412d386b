"""Who may call: any address but loopback needs a token."""

import hmac
import ipaddress
import os
import socket

from fastapi import Request
from starlette.exceptions import HTTPException

from ..core.errors import InputError, shown
from .bodies import TOKEN_VARIABLE


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(host: str, allow_no_token: bool) -> None:
    """Refuse to serve other machines without a token, unless that is asked for."""
    if not (is_loopback(host) or os.environ.get(TOKEN_VARIABLE) or allow_no_token):
        raise InputError(
            f"host = {shown(host)} can be reached from other machines: set {TOKEN_VARIABLE}, or "
            "pass --allow-no-token to let anyone call"
        )


def listening(host: str, port: int) -> socket.socket:
    """A socket that listens there, or an error in words."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"cannot listen on host {shown(host)}, port {port}: {error}") from None


def authorise(request: Request, token: str | None) -> None:
    """Refuse a request that lacks the token, if there is one."""
    if not token:
        return
    scheme, _, offered = request.headers.get("authorization", "").partition(" ")
    right = hmac.compare_digest(offered.encode("latin-1").strip(), token.encode())
    if not (right and scheme.lower() == "bearer"):
        raise HTTPException(401, "the Authorization header must be: Bearer <this service's token>")

"""Keeps out web pages. Any page can make its visitor's browser send requests here, even to a loopback address."""

import ipaddress
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import urlsplit

from ..service import Service
from .exchange import HttpError


def check_origin(headers: Mapping[str, str], service: Service) -> None:
    """Raise HttpError for a request that a page of an origin without permission may have sent."""
    if "origin" in headers:
        if headers["origin"] not in service.origins:
            raise HttpError(403, "web pages of other origins may not use this server; see --allow-origin")
    elif headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        raise HttpError(403, "web pages of other origins may not use this server")
    # A page can also have its own name resolve to 127.0.0.1, and then counts as being of the same origin.
    if not service.asks_for_login and not _names_loopback(headers.get("host", "localhost")):
        raise HttpError(403, "without a login, this server answers only under a loopback name; set GRAMSIM_AUTH")


def _names_loopback(host: str) -> bool:
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    return False

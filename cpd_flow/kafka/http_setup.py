"""What every use of httpx needs: quiet loggers, and the right proxy. OAuth and the alerts both use it."""

import logging
import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx

# httpx logs the URL of every request, and httpcore beneath it logs hosts and headers.
logging.getLogger("httpx").setLevel(logging.CRITICAL + 1)
logging.getLogger("httpcore").setLevel(logging.CRITICAL + 1)


def proxy_for(url: SplitResult) -> httpx.Proxy | None:
    """The proxy that HTTPS_PROXY or HTTP_PROXY names, unless NO_PROXY exempts this URL.

    httpx could read these variables itself, but it does not understand address ranges in NO_PROXY.
    """
    address = getproxies().get(url.scheme)
    if not address or proxy_bypass(url.netloc) or _is_in_an_exempt_range(url.hostname or ""):
        return None
    address = address if "://" in address else f"http://{address}"
    if not is_web_address(address):
        raise ValueError(f"{url.scheme.upper()}_PROXY must be a URL that starts with http:// or https://")
    return httpx.Proxy(address)


def _is_in_an_exempt_range(host: str) -> bool:
    """Whether `host` is an address within a range that NO_PROXY lists, such as 10.0.0.0/8."""
    for entry in getproxies().get("no", "").split(","):
        with suppress(ValueError):
            if ip_address(host) in ip_network(entry.strip(), strict=False):
                return True
    return False


def is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        is_whole = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna")
        return bool(is_whole and parts.port != 0 and re.fullmatch(r"[!-~]+", url) and httpx.URL(url).host)
    except (ValueError, httpx.InvalidURL):
        return False

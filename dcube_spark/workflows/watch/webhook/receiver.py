"""One post to a webhook. The URL's path and the secrets go into the request, and into no message."""

import base64
import contextlib
import email.utils
import hmac
import http.client
import os
import re
import socket
import ssl
import threading
import time
import urllib.request
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from dcube_spark import __version__
from dcube_spark.core.errors import InputError

_TOKEN, _SECRET = "DCUBE_WEBHOOK_TOKEN", "DCUBE_WEBHOOK_SECRET"
# The seconds that a post may take in all.
_PATIENCE = 30.0
_ADVICE = {
    400: "Slack and Teams need --webhook-format",
    401: f"check the URL, {_TOKEN} and {_SECRET}",
    403: f"check the URL, {_TOKEN} and {_SECRET}",
    413: "the alert is too large for it",
}


class Failure(NamedTuple):
    reason: str
    # The seconds for which the receiver asked to be left alone.
    pause: float = 0.0


class Receiver:
    def __init__(self, given: object) -> None:
        self._url = _url_of(given)
        parts = urlsplit(self._url)
        self.name = f"{parts.scheme}://{parts.netloc}"
        self._is_local = bool(re.fullmatch(r"localhost|127(\.\d+){3}|::1", parts.hostname or ""))
        self._token, self._key = os.environ.get(_TOKEN, "").strip(), _key_of(os.environ.get(_SECRET, "").strip())
        if not re.fullmatch(r"[ -~]*", self._token):
            raise InputError(f"{_TOKEN} must be one line of ASCII")
        self.exposes_token = bool(self._token) and parts.scheme == "http" and not self._is_local

    def post(self, post_id: str, body: bytes) -> Failure | None:
        # With no other handlers, an opener follows no redirect.
        opener, handler = urllib.request.OpenerDirector(), _Severable()
        opener.add_handler(handler)
        if not self._is_local:
            opener.add_handler(urllib.request.ProxyHandler())
        # A socket's timeout starts again with each byte, so alone it would wait for ever on a trickle.
        deadline = threading.Timer(_PATIENCE, handler.sever)
        deadline.daemon = True
        deadline.start()
        try:
            request = urllib.request.Request(self._url, body, self._headers(post_id, body))
            with opener.open(request, timeout=_PATIENCE) as answer:
                status, pause = answer.status, _seconds_until(answer.headers.get("Retry-After", ""))
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            return Failure(_described(TimeoutError() if handler.is_severed else cause))
        finally:
            deadline.cancel()
        advice = "a redirect is never followed, so give the URL that it leads to" if status // 100 == 3 else None
        advice = _ADVICE.get(status, advice)
        return None if status // 100 == 2 else Failure(f"it answered {status}" + f"; {advice}" * bool(advice), pause)

    def _headers(self, post_id: str, body: bytes) -> dict[str, str]:
        """The id and the signature are those of the Standard Webhooks specification."""
        now = str(int(time.time()))
        headers = {"Content-Type": "application/json", "User-Agent": f"dcube-spark/{__version__}"}
        headers |= {"Webhook-Id": post_id, "Webhook-Timestamp": now}
        if self._key:
            signature = hmac.digest(self._key, f"{post_id}.{now}.".encode() + body, "sha256")
            headers["Webhook-Signature"] = "v1," + base64.b64encode(signature).decode()
        return headers | ({"Authorization": f"Bearer {self._token}"} if self._token else {})


class _Severable(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """Lets another thread cut the connection."""

    is_severed = False
    _connection: http.client.HTTPConnection | None = None

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> http.client.HTTPResponse:
        def connection(*arguments: Any, **keywords: Any) -> Any:
            self._connection = http_class(*arguments, **keywords)
            return self._connection

        return super().do_open(connection, req, **options)

    def sever(self) -> None:
        self.is_severed = True
        if self._connection is not None and (line := self._connection.sock) is not None:
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)


def _url_of(given: object) -> str:
    url, source = str(given).strip(), "--webhook"
    if named := re.fullmatch(r"env:(\w+)", url):
        url, source = os.environ.get(named[1], "").strip(), f"the variable {named[1]}"
        if not url:
            raise InputError(f"--webhook names {source}, which is not set")
    is_sound = False
    with contextlib.suppress(ValueError):  # Its message would quote the URL.
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    if not is_sound or not re.fullmatch(r"[!-~]+", url):
        raise InputError(f"{source} must be a URL that starts with https:// or http://, in ASCII and with no spaces")
    if "@" in parts.netloc:
        raise InputError(f"the URL in {source} must not hold a user or a password; set {_TOKEN} or {_SECRET}")
    return url


def _key_of(secret: str) -> bytes:
    if not secret.startswith("whsec_"):
        return os.fsencode(secret)
    with contextlib.suppress(ValueError):
        return base64.b64decode(secret.removeprefix("whsec_") + "==")
    raise InputError(f"{_SECRET} starts with whsec_, so the rest of it must be Base64")


def _seconds_until(retry_after: str) -> float:
    """The header is a number of seconds, or a date."""
    with contextlib.suppress(ValueError, OverflowError):
        if retry_after.strip().isdigit():
            return float(retry_after)
        return email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0.0


def _described(error: object) -> str:
    """An error's own text may quote the request, or an answer that repeats it."""
    if isinstance(error, TimeoutError):
        return f"it did not answer within {_PATIENCE:g} seconds"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return f"it gave no proper answer: {type(error).__name__}"

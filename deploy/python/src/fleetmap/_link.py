"""Calls to one server, with their time limits and errors."""

import os
import threading
import time
from collections.abc import Callable, Generator
from typing import TypeVar
from urllib.parse import urlsplit

import grpc
from google.protobuf.message import Message

from ._arguments import number
from ._credentials import read_credentials
from ._errors import (
    AccessError,
    BusyError,
    FleetmapError,
    InputError,
    NoAnswerError,
    NotFoundError,
    UnreachableError,
)

Answer = TypeVar("Answer", bound=Message)

LONGEST_TIMEOUT = 1e6  # seconds; gRPC's options are milliseconds in 32 bits

# gRPC has no status code for a certificate that it does not trust.
UNTRUSTED = ("CERTIFICATE_VERIFY_FAILED", "is not in peer certificate", "Hostname Verification")

ERRORS: dict[grpc.StatusCode, type[FleetmapError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.OUT_OF_RANGE: InputError,
    grpc.StatusCode.FAILED_PRECONDITION: InputError,
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.UNAUTHENTICATED: AccessError,
    grpc.StatusCode.PERMISSION_DENIED: AccessError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: BusyError,
    grpc.StatusCode.UNAVAILABLE: UnreachableError,
    grpc.StatusCode.CANCELLED: UnreachableError,
}


class Link:
    def __init__(self, address: str, credentials: str | os.PathLike[str] | None, timeout: float) -> None:
        self.timeout = number(timeout, "timeout", 0.001, LONGEST_TIMEOUT)
        self._secure = credentials is not None
        self._address = host_and_port(address, self._secure)
        self._closed = False
        ping_ms = max(1000, round(1000 * self.timeout))
        options = [
            # Pings end the calls that have no time limit, if the server falls silent.
            ("grpc.keepalive_time_ms", ping_ms),
            ("grpc.keepalive_timeout_ms", ping_ms),
            ("grpc.http2.ping_timeout_ms", ping_ms),
            ("grpc.http2.max_pings_without_data", 0),
            # Otherwise calls fail for up to two minutes after a server has come back.
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.use_local_subchannel_pool", 1),
            # The program uses no proxy either.
            ("grpc.enable_http_proxy", 0),
        ]
        target = f"dns:///{self._address}"
        if credentials is None:
            self._channel = grpc.insecure_channel(target, options)
        else:
            self._channel = grpc.secure_channel(target, read_credentials(credentials), options)

    def close(self) -> None:
        self._closed = True
        self._channel.close()

    def call(self, method: str, request: Message, answer: type[Answer]) -> Answer:
        """Also for a method that takes a stream, since a stream of one looks the same on the wire."""
        return self.call_within(self.timeout, method, request, answer)

    def call_within(
        self, seconds: float | None, method: str, request: Message, answer: type[Answer]
    ) -> Answer:
        send = self._open().unary_unary(
            f"/fleetmap.v1.{method}", type(request).SerializeToString, answer.FromString
        )
        try:
            return send(request, timeout=seconds)
        except grpc.RpcError as error:
            raise self._explain(error, seconds) from None

    def stream(
        self, method: str, request: Message, answer: type[Answer], *, pause: float = 0.0
    ) -> Generator[Answer, None, None]:
        """The time limit is on each message. After the first, `pause` seconds are added to it."""
        send = self._open().unary_stream(
            f"/fleetmap.v1.{method}", type(request).SerializeToString, answer.FromString
        )
        messages = send(request)
        watchdog, seconds = Watchdog(messages.cancel, self.timeout), self.timeout
        try:
            for message in messages:
                watchdog.allow(float("inf"))
                yield message
                seconds = self.timeout + pause
                watchdog.allow(seconds)
        except grpc.RpcError as error:
            raise (self._silent(seconds) if watchdog.fired else self._explain(error, seconds)) from None
        finally:
            watchdog.stop()
            messages.cancel()

    def watch(
        self, method: str, request: Message, answer: type[Answer], *, pause: float
    ) -> Generator[Answer, None, None]:
        """A stream that ends only when the server stops."""
        yield from self.stream(method, request, answer, pause=pause)
        raise UnreachableError(f"{self._address}: the server has stopped")

    def _open(self) -> grpc.Channel:
        if self._closed:
            raise FleetmapError(f"{self._address}: the connection has been closed")
        return self._channel

    def _silent(self, seconds: float | None) -> NoAnswerError:
        return NoAnswerError(f"{self._address}: no answer" + (f" within {seconds:g} s" if seconds else ""))

    def _explain(self, error: grpc.RpcError, seconds: float | None) -> FleetmapError:
        code, details = error.code(), error.details() or error.code().name
        kind = ERRORS.get(code, FleetmapError)
        # The server keeps the deadline too, and may be the first to say so.
        if code == grpc.StatusCode.DEADLINE_EXCEEDED or details == "Timeout expired":
            return self._silent(seconds)
        if self._closed:
            kind, details = FleetmapError, "the connection has been closed"
        elif code == grpc.StatusCode.UNIMPLEMENTED:
            kind = InputError
            details = "this port does not serve that call; Client needs a coordinator's --listen, and Robot an agent's"
        elif kind is UnreachableError and any(sign in details for sign in UNTRUSTED):
            kind, details = AccessError, f"the credentials do not vouch for this server: {details}"
        elif kind is UnreachableError and not self._secure and "refused" not in details:
            details += " (if it uses TLS, give credentials)"
        return kind(f"{self._address}: {details}")


class Watchdog:
    """Calls `cancel` once the time that was last allowed has run out."""

    def __init__(self, cancel: Callable[[], object], seconds: float) -> None:
        self.fired = False
        self._stopped = threading.Event()
        self.allow(seconds)
        threading.Thread(target=self._watch, args=(cancel, seconds), daemon=True).start()

    def allow(self, seconds: float) -> None:
        """No fewer than at the start."""
        self._deadline = time.monotonic() + seconds

    def stop(self) -> None:
        self._stopped.set()

    def _watch(self, cancel: Callable[[], object], longest_sleep: float) -> None:
        while (left := self._deadline - time.monotonic()) > 0:
            if self._stopped.wait(min(left, longest_sleep)):
                return
        self.fired = True
        cancel()


def host_and_port(address: str, secure: bool) -> str:
    """Reads an address as the program does. A token never travels in the clear."""
    scheme = "https" if secure else "http"
    try:
        url = urlsplit(address if "://" in address else f"{scheme}://{address}")
        host, port = url.hostname, url.port
    except (ValueError, TypeError):
        host = None
    if not host or url.scheme not in ("http", "https"):
        raise InputError(f"{address!r} is not an address such as 127.0.0.1:7420")
    if url.scheme != scheme:
        fault = "credentials are sent over https:// only" if secure else "https needs credentials"
        raise InputError(f"{address}: {fault}")
    if port is None:
        port = 443 if secure else 80
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

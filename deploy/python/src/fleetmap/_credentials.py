"""Reads a file from `fleetmap secrets issue`, by the same rules as the program."""

import json
import os
import stat
from pathlib import Path

import grpc

from ._errors import InputError


def read_credentials(path: str | os.PathLike[str]) -> grpc.ChannelCredentials:
    file = Path(path)
    try:
        mode, content = file.stat().st_mode, file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if mode & stat.S_IRWXO:
        raise InputError(f"{file}: every user can reach this secret; run `chmod 600` on it")
    try:
        # Given bytes, json knows UTF-8 and UTF-16, with or without a byte-order mark.
        secret = json.loads(content)
        token, authority = secret["token"], secret["ca"].encode("ascii")
        usable = token.isascii() and token.isprintable() and b"BEGIN CERTIFICATE" in authority
    except (ValueError, KeyError, TypeError, AttributeError):
        # The parser's own error holds the secret.
        usable = False
    if not usable:
        raise InputError(f"{file}: not a credentials file from `fleetmap secrets issue`")
    return grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials(authority), grpc.access_token_call_credentials(token)
    )

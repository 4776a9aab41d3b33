"""What can go wrong."""


class FleetmapError(Exception):
    """The base of all errors here."""


class InputError(FleetmapError, ValueError):
    """An argument or a credentials file is unusable. The same call will fail again."""


class NotFoundError(FleetmapError, LookupError):
    """The site has no such map, run, loop, level or decision, or no longer holds the revision."""


class AccessError(FleetmapError, PermissionError):
    """The token does not allow the call, or the credentials do not vouch for the server."""


class BusyError(FleetmapError):
    """The server is at a limit, such as a full spool."""


class UnreachableError(FleetmapError, ConnectionError):
    """The server is away. A later call connects anew."""


class NoAnswerError(UnreachableError, TimeoutError):
    """The server did not answer in time. It may have carried out the call all the same."""

"""Why the service refuses a request whose input is sound."""


class NotFoundError(LookupError):
    pass


class ConflictError(RuntimeError):
    """The request does not fit the state that the site is in."""


class BusyError(RuntimeError):
    """The same request may succeed later."""


class QueueFullError(BusyError):
    pass

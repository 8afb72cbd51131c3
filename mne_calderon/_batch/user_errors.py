"""Which errors speak for themselves, as opposed to those that betray a bug."""

USER_ERRORS = (ImportError, MemoryError, OSError, RuntimeError, ValueError)


def explain(error: BaseException) -> str:
    """Return an error's message, with its type if the message may not stand alone."""
    if isinstance(error, USER_ERRORS) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"

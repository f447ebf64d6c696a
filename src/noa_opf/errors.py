"""The one exception that stands for a user's mistake, and words for its messages."""

import errno
import reprlib


class InputError(ValueError):
    """A case or a setting cannot be used. The message names the cause and is shown without a traceback."""


def described(value: object) -> str:
    """A value in a few words: its shape if it is an array, its length if it is a list."""
    if shape := getattr(value, "shape", None):
        return f"an array of {getattr(value, 'dtype', 'values')} with the shape {shape}"
    return f"a list of {len(value)}" if isinstance(value, list | tuple) else reprlib.repr(value)


def explained(error: Exception) -> str:
    """An error's message. That of the system about a file is in plain words, without its number."""
    if not (isinstance(error, OSError) and error.filename and error.strerror):
        return str(error)
    return f"cannot {'write to' if error.errno == errno.EROFS else 'use'} {error.filename}: {error.strerror}"

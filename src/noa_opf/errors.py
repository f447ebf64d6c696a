"""The one exception that stands for a user's mistake."""


class InputError(ValueError):
    """A case or a setting cannot be used. The message names the cause and is shown without a traceback."""

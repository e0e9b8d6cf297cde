"""The one kind of error that users see as a line instead of a traceback."""


class InputError(Exception):
    """Something that the user can fix. The text is one line: the file, the place and the cause."""

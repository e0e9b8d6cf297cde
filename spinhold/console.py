"""How both command-line programs end on an expected error."""

import sys
from collections.abc import Callable

from spinhold.errors import InputError


def run_command(app: Callable[[], object]) -> None:
    """Run `app`; an expected error is one line and exit status 1, and only a bug gives a traceback."""
    try:
        app()
    except InputError as error:
        sys.exit("error: " + " ".join(str(error).split()))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"error: {place}{error.strerror or error}")

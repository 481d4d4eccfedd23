"""Errors that are the user's to fix, and helpers that word them."""

import difflib
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the place and the cause."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message about a misspelt `word`; empty if nothing is close."""
    spellings = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), spellings, n=1)
    return f" (did you mean {spellings[close[0]]}?)" if close else ""


def describe_exception(error: BaseException, in_file: str | None = None) -> str:
    """One line with the exception and where it was raised: the last line `in_file`, if any."""
    every = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in every if frame.filename == in_file] or list(every)
    place = f" at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}: {error}{place}"

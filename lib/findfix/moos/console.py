"""What the commands and apps print, whatever the terminal can show."""

import codecs
import io
import sys
import traceback
import unicodedata
from pathlib import Path

_SPELLINGS = {
    "\N{PLUS-MINUS SIGN}": "+/-",
    "\N{DEGREE SIGN}": " deg",
    "\N{GREEK SMALL LETTER MU}": "u",
}


def spell_what_cannot_be_shown() -> None:
    """From now on, printing never fails for want of a letter in the locale."""
    codecs.register_error("findfix", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="findfix")


def _spell(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", error.object[error.start : error.end])
    plain = (_SPELLINGS.get(one, one) for one in letters if not unicodedata.combining(one))
    # A path's undecodable bytes go out as they came in.
    kept = (one if one.isascii() or "\udc80" <= one <= "\udcff" else "?" for one in plain)
    return "".join(kept).encode("ascii", "surrogateescape"), error.end


def describe_os_error(error: OSError, folder: Path | None = None) -> str:
    """One line with the path. A failed write has none, so its file is sought in the traceback."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    written = (
        name
        for frame in reversed(frames)
        for one in reversed(list(frame.f_locals.values()))
        if isinstance(one, io.IOBase)
        and set(str(getattr(one, "mode", ""))) & set("wax+")
        and isinstance(name := getattr(one, "name", None), (str, Path))
    )
    path = error.filename2 or error.filename or next(written, folder)
    cause = error.strerror or str(error)
    return f"{path}: {cause}" if path else cause

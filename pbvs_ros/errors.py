"""The failures that are reported to the user as one message."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ENDLESS = re.compile(r"(?<!\S)(\S{400})\S+")


class InputError(ValueError):
    """A file, parameter or message is wrong. The text names the place, fact and remedy."""

    def __str__(self) -> str:
        """One line, whatever it quotes: control characters are escaped, and endless words cut."""
        text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], super().__str__())
        return _ENDLESS.sub(r"\1…", text)


class JobError(RuntimeError):
    """The input was good, but the job could not be done."""


class Unavailable(Exception):
    """Something that is needed has not arrived, though it still may. The text says what."""


class NotYet(Unavailable):
    """It is on its way, and worth a moment's wait."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word[:200].lower(), by_lower, n=1, cutoff=0.7)
    if close:
        return f'Did you mean "{by_lower[close[0]]}"?'
    return f"Choose from: {', '.join(by_lower.values())}."

"""What a mistyped name may have meant."""

import difflib
from collections.abc import Iterable


def suggestion(name: str, known: Iterable[object]) -> str:
    """The end of a sentence that says that ``name`` is unknown."""
    names = {str(option).lower(): str(option) for option in known}
    if close := difflib.get_close_matches(name[:100].lower(), names, 1):
        return f" (did you mean {names[close[0]]!r}?)"
    listed = list(names.values())
    return f" (there are {', '.join(listed[:20])}{', …' * (len(listed) > 20)})" if listed else ""

"""Which characters of users' text may be shown as they are."""

import unicodedata

# Persian, the Indic scripts and emoji are spelled with these.
_JOINERS = "\u200c\u200d"


def is_plain(character: str) -> bool:
    """Printable, or a space of any width: no line break, terminal code or change of direction."""
    return (
        character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs"
    )

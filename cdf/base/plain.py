"""Undoing what word processors and web pages do to text."""

import unicodedata

_TYPOGRAPHY = str.maketrans("“”„‘’−–", '"""\'\'--', "\u200b\ufeff")


def plain_text(text: str) -> str:
    """Without curly quotes, true minus signs, odd spaces or wide letters."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)

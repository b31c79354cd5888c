"""Tooltips."""

import html


def tip(text: str) -> str:
    """Qt takes a tooltip for markup if it looks like it."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""

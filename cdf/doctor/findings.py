"""What the doctor has to say, and how it is laid out."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

OLD_DRIVER = "An RTL-SDR Blog V4 is deaf if the program that feeds cdf uses a driver (librtlsdr) older than 2.0."
STRONGER = "key a steady transmitter on the channel, 30 to 100 m away in the open, while the doctor listens"


@dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "note", "FAULT"]
    topic: str
    text: str
    cure: str = ""
    table: Sequence[str] = ()


def format_time(seconds: float) -> str:
    return f"{seconds * 1e6:.6g} µs" if seconds < 1e-3 else f"{seconds * 1e3:.6g} ms"


def render(findings: Sequence[Finding], columns: int) -> str:
    indent = " " * 18

    def wrapped(start: str, text: str) -> str:
        return textwrap.fill(
            text,
            columns,
            initial_indent=start,
            subsequent_indent=indent,
            break_on_hyphens=False,
            break_long_words=False,
        )

    lines = []
    for finding in findings:
        lines.append(wrapped(f"{finding.verdict:7}{finding.topic:11}", finding.text))
        lines += [indent + row for row in finding.table]
        if finding.cure:
            lines.append(wrapped(indent, f"{'Cure' if finding.verdict == 'FAULT' else 'Try'}: {finding.cure}"))
    verdicts = [finding.verdict for finding in findings]
    if (faults := verdicts.count("FAULT")) > 1:
        summary = f"{faults} faults. Mend the first, which may cause the others, and run the doctor again."
    elif faults:
        summary = "1 fault. Mend it and run the doctor again."
    else:
        summary = "No fault found, but read the notes." if "note" in verdicts else "No fault found."
    return "\n".join([*lines, "", summary])

"""Finding the logs, and saving the report. The heavy parts load only once the names have been checked."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from cdf.base.errors import InputError, file_errors, listed
from cdf.outputs.saving import replace_text
from cdf.report.markup import MARK

# In a folder: a log, perhaps as logrotate has renamed it.
_LOG_NAME = re.compile(r"[^.].*\.(csv|tsv|jsonl|ndjson|geojson|txt|log)([.-][\d-]+)?(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_BESIDE_LOGS = (".uptime", ".torn")  # a wildcard may catch these
_MARK_WITHIN_BYTES = 512


def check_output(path: Path) -> None:
    with file_errors("write", path):
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write a report as {path}; give --output a .html name in a folder that exists")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; give --output another name")
        if path.exists() and path.stat().st_size:
            with path.open("rb") as file:
                if MARK.encode() not in file.read(_MARK_WITHIN_BYTES):
                    raise InputError(f"{path} is not a report, so it is left alone; give --output another name")


def find_logs(names: Sequence[Path]) -> list[Path]:
    """Each once. Wildcards are filled in here too, since Windows leaves that to the program."""
    found: dict[Path, Path] = {}
    for name in names:
        with file_errors("read", name):
            if name.is_dir():
                paths = [each for each in name.iterdir() if _LOG_NAME.fullmatch(each.name) and each.is_file()]
            elif not os.path.lexists(name) and re.search(r"[*?]", name.name) and "**" not in name.name:
                paths = [each for each in name.parent.glob(name.name) if each.is_file()]
            elif name.is_file():
                paths = [name]
            else:
                cause = "is not a file" if name.exists() else "does not exist"
                raise InputError(f"{name} {cause}; give a log that `cdf log` or the console wrote")
            if not paths:
                raise InputError(f"there are no logs in {name}; give one that `cdf log` or the console wrote")
            found |= {path.resolve(): path for path in sorted(paths) if path.suffix not in _BESIDE_LOGS}
    if not found:
        raise InputError(f"{names[0]} is not a log, but belongs to one; give the log itself")
    return list(found.values())


def write_report(logs: list[Path], output: Path, title: str, show_progress: Callable[[float], None]) -> list[str]:
    """Gives what the user should be told. Its scratch file is beside the output, since /tmp may be in memory."""
    with file_errors("write", output), tempfile.TemporaryFile(dir=output.parent) as scratch:
        from cdf.report.findings import find

        findings = find(logs, scratch, show_progress)
    from cdf.report.page import Page

    replace_text(output, Page(findings, output.parent).html(title))
    remarks = [trouble for log in findings.logs for trouble in log.troubles]
    for log in findings.logs:
        if log.bad_lines:
            lines = listed([*(line for line, _ in log.bad_lines), *["others"] * (log.bad_rows > len(log.bad_lines))])
            remarks.append(
                f"{log.bad_rows} row(s) of {log.path} could not be read: line{'s' * (log.bad_rows > 1)} {lines}"
            )
    return remarks + findings.omissions

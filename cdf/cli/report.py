"""Write one HTML page that says what was heard, when and from where, from logs of any size."""

import argparse
from pathlib import Path

from cdf.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", metavar="LOG", nargs="+", type=Path, help="logs of bearings, or folders of them; they may be gzipped")
    add("--output", "-o", metavar="FILE.html", type=Path, default=Path("report.html"),
        help="an earlier report of that name is replaced, and no other file (default: report.html)")  # fmt: skip
    add("--title", metavar="TEXT", default="Radio bearings", help="to head the page")


def run(options: argparse.Namespace) -> None:
    from cdf.report.writing import check_output, find_logs, write_report

    check_output(options.output)
    logs = find_logs(options.logs)
    with shared.progress_bar(options.output.name, 1.0) as show_progress:
        remarks = write_report(logs, options.output, options.title, show_progress)
    for remark in remarks:
        shared.say(remark)

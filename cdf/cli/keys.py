"""Make a pair of keys that keep a ZeroMQ stream private."""

import argparse
from pathlib import Path

from cdf.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stem", metavar="NAME", type=Path, help="writes NAME.publisher.key and NAME.subscriber.key")


def run(options: argparse.Namespace) -> None:
    from cdf.net.keys import write_keys

    publisher, subscriber = write_keys(options.stem)
    shared.say(f"give {publisher} to --publish-key; copy {subscriber} to each subscriber, and give it to --key")

"""Publish a source's samples over ZeroMQ."""

import argparse
from contextlib import closing, suppress

from cdf.base.errors import InputError
from cdf.cli import options as shared

_DEFAULT_ADDRESS = "tcp://127.0.0.1:19470"


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    add = parser.add_argument
    add("--publish", metavar="ADDRESS", default=_DEFAULT_ADDRESS,
        help="where to publish; a bare port means loopback (default: %(default)s)")  # fmt: skip
    shared.add_settings(add, "publish_key")
    add("--loop", action="store_true", help="play a recording again and again")


def run(options: argparse.Namespace) -> None:
    import dataclasses
    import uuid

    from msgspec.structs import replace

    from cdf.model.stream import Block, End, Idle
    from cdf.net.sockets import Publisher, finish_sending, full_address
    from cdf.sources.opening import open_source
    from cdf.sources.player import Player

    tuning, _ = shared.for_examining(options)
    array, frequencies_hz = tuning.array, tuning.frequencies_hz
    source = open_source(options.source, tuning)
    if source.name == full_address(options.publish):
        raise InputError(f"{source.name} is both the source and where to publish; give --publish another address")
    publisher = Publisher(options.publish, lossless=not source.live, key_path=options.publish_key)
    if source.info and not (array or source.info.array):
        shared.say("this source does not describe its aerials; give --array here or to each subscriber")
    finished = False
    with (
        suppress(KeyboardInterrupt),
        closing(Player(source, options.speed or 1, options.loop).events()) as events,
    ):
        shared.say(
            f"publishing {source.name} on {publisher.address}" + ("" if source.live else " once someone subscribes")
        )
        while not (source.live or publisher.has_subscriber(0.2)):
            pass
        run_name = uuid.uuid4().hex
        for event in events:
            if isinstance(event, Block):
                info = replace(
                    event.info,
                    run=event.info.run or run_name,
                    array=array or event.info.array,
                    frequencies_hz=frequencies_hz or event.info.frequencies_hz,
                )
                publisher.send(dataclasses.replace(event, info=info))
            elif not isinstance(event, Idle):
                publisher.send(event)
            if isinstance(event, End):
                run_name = uuid.uuid4().hex
        finished = True
    if not finished:
        publisher.send_if_room(End())
    publisher.close(linger_s=60 if finished else 0.5)
    finish_sending()

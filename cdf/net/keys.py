"""CURVE keys: a pair of files, one for the publisher and one for all its subscribers."""

import os
from pathlib import Path
from typing import Annotated, Literal

import zmq
from msgspec import Meta

from cdf.base.documents import Table, convert, read_toml, require_version
from cdf.base.errors import InputError, file_errors

FORMAT, VERSION = "cdf-key", 1
Role = Literal["publisher", "subscriber"]

_Hex = Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]


class Key(Table, frozen=True, kw_only=True):
    format: str
    version: int
    role: Role
    public: _Hex
    secret: _Hex
    peer: _Hex  # the other end's public key


def write_keys(stem: Path) -> list[Path]:
    """Neither file is made if either exists. Only their owner can read them."""
    from zmq.utils import z85

    _require_curve()
    paths = {role: Path(f"{stem}.{role}.key") for role in ("publisher", "subscriber")}
    pairs = [[z85.decode(key).hex() for key in zmq.curve_keypair()] for _ in paths]
    for path in filter(os.path.lexists, paths.values()):
        raise InputError(f"{path} exists; give another name, or remove both keys to lock their holders out")
    for (role, path), (public, secret), (peer, _) in zip(paths.items(), pairs, pairs[::-1], strict=True):
        text = f'# Keep this file secret.\nformat = "{FORMAT}"\nversion = {VERSION}\nrole = "{role}"\n'
        text += f'public = "{public}"\nsecret = "{secret}"\npeer = "{peer}"\n'
        with (
            file_errors("write", path),
            os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file,
        ):
            file.write(text)
    return list(paths.values())


def load_key(path: Path, role: Role, address: str) -> Key:
    _require_curve()
    if address.startswith("inproc:"):
        raise InputError(f"{address} stays inside one process, where a key does nothing; leave the key out")
    document = read_toml(path)
    if document.get("format") != FORMAT:
        raise InputError(f"{path} is not a key file; `cdf keys NAME` makes a pair")
    require_version(path, document.get("version"), VERSION)
    key = convert(document, Key, path)
    if key.role != role:
        raise InputError(f"{path} is the {key.role}'s key; give the {role}'s")
    return key


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ library has no CURVE; install pyzmq with pip, whose own has")

"""Write a scene as a SigMF recording, with the truth as annotations."""

from __future__ import annotations

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.cli import options as shared

_ENDLESS_SCENE_S = 18.0  # one round of the demo
_MOST_ANNOTATIONS = 100_000


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scene", metavar="SCENE", help="a scene file, demo or hunt")
    add("--output", "-o", metavar="NAME", type=Path,
        help="writes NAME.sigmf-meta and NAME.sigmf-data (default: the scene's name)")  # fmt: skip
    add("--duration", metavar="S", type=shared.between(1e-3, 1e7, "s"),
        help=f"seconds to write (default: the scene's own, or {_ENDLESS_SCENE_S:g})")  # fmt: skip
    add("--seed", metavar="N", type=int, help="for the noise and the voices (default: the scene's own)")
    add("--overwrite", action="store_true", help="replace a recording of the same name")


def run(options: argparse.Namespace) -> None:
    from msgspec.structs import replace

    from cdf.files.recorder import check_output
    from cdf.files.sigmf import write_sigmf
    from cdf.files.sigmf_meta import pair
    from cdf.model.stream import Block
    from cdf.sim.scene import BUILT_IN, load_scene
    from cdf.sim.source import SceneSource

    path = Path(options.scene)
    if options.scene == "demo" or (options.scene in BUILT_IN and not path.is_file()):  # newer names give way to a file
        path = BUILT_IN[options.scene]
    scene = load_scene(path)
    duration_s = options.duration or scene.duration_s or _ENDLESS_SCENE_S
    seed = scene.seed if options.seed is None else options.seed
    if not 0 <= seed < 1 << 32:
        raise InputError(f"--seed is {seed}; it must be from 0 to {(1 << 32) - 1}")
    if sum(duration_s / emitter.repeat_s for emitter in scene.emitters if emitter.repeat_s) > _MOST_ANNOTATIONS:
        raise InputError(f"the scene has more than {_MOST_ANNOTATIONS} transmissions; shorten --duration")
    source = SceneSource(replace(scene, duration_s=duration_s, seed=seed))
    info = source.info
    output = options.output or Path(path.stem)
    meta_path, data_path = pair(output)
    size = duration_s * info.sample_rate_hz * info.sample_bytes
    check_output(output, options.overwrite)
    with file_errors("write", data_path):
        if size > shutil.disk_usage(data_path.parent).free:
            raise InputError(f"{data_path} would take {size / 1e9:.1f} GB, more than is free; shorten --duration")

    def blocks() -> Iterator[Block]:
        with shared.progress_bar(data_path.name, duration_s) as show_progress:
            for block in source.blocks(info):
                show_progress(block.stop / info.sample_rate_hz)
                yield block

    write_sigmf(output, info, blocks(), f"Synthetic: simulated by cdf from {path.name}", source.annotations())
    shared.say(f"wrote {duration_s:g} s to {meta_path} and {data_path}")

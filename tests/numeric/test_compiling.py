"""A stored loop is used when it is sound, and is otherwise made again unasked."""

import gc
import importlib
import json
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import pytest

from cdf.numeric import compiled
from cdf.numeric.compiling import ahead, shortcuts, store
from cdf.numeric.compiling.fingerprint import fingerprint
from cdf.numeric.compiling.signatures import line_of, read_line

HEAD = "from cdf.numeric.compiled import compiled\n"
INNER = HEAD + "GAIN = 2\n@compiled\ndef scaled(x):\n    return GAIN * x\n"
OUTER = HEAD + "from . import inner\n@compiled\ndef loop(x):\n    return inner.scaled(x) + 1\n"


class Loops:
    """A package of two files, in which `outer.loop` calls `inner.scaled`."""

    def __init__(self, root):
        self.name = f"loops_{uuid.uuid4().hex}"
        self.folder = root / self.name
        self.folder.mkdir()

    def start(self, inner=INNER, outer=OUTER):
        """Gives `outer` as a new process would find it."""
        for name, text in {"__init__": "", "inner": inner, "outer": outer}.items():
            (self.folder / f"{name}.py").write_text(text)
        for name in [name for name in sys.modules if name.startswith(self.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(f"{self.name}.outer")

    def run(self, **texts):
        """Its answer for 10, and whether that had to be compiled."""
        loop = self.start(**texts).loop
        return loop(10), bool(loop.stats.cache_misses)

    @property
    def files(self):
        return sorted(self.folder.glob("__pycache__/*.loop"))


@pytest.fixture
def loops(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # or Python could miss an edit within the same second
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    store._complain_once.cache_clear()  # noqa: SLF001
    return Loops(tmp_path)


def test_a_file_that_a_power_cut_has_spoilt_is_made_again(loops, caplog):
    assert loops.run() == (21, True)
    (path,) = loops.files
    whole = path.read_bytes()
    middle = len(whole) // 2
    torn = whole[:middle] + bytes(512) + whole[middle + 512 :]
    for spoilt in (b"", whole[:7], whole[:middle], whole[:-1], bytes(len(whole)), torn):
        path.write_bytes(spoilt)
        assert loops.run() == (21, True)
        assert loops.run() == (21, False)
    assert not caplog.records


@pytest.mark.parametrize("content", [b"", b"\x80\x05\x95"])
def test_a_spoilt_index_and_data_from_an_earlier_release_are_never_read(loops, content):
    numba.njit(cache=True)(loops.start().inner.scaled.py_func)(1)
    earlier = list(loops.folder.glob("__pycache__/*.nb[ic]"))
    assert len(earlier) == 2
    for path in earlier:
        path.write_bytes(content)
    assert loops.start().inner.scaled(1) == 2


def test_a_change_in_another_file_is_never_missed(loops):
    assert loops.run() == (21, True)
    assert loops.run(inner="# Only moved.\n" + INNER) == (21, False)
    assert loops.run(inner=INNER.replace("GAIN = 2", "GAIN = 3")) == (31, True)
    assert loops.run(inner=INNER.replace("GAIN * x", "GAIN + x")) == (13, True)
    assert len(loops.files) == 1


@pytest.mark.parametrize(
    "text",
    [
        "import numpy as np\nTABLE = np.arange(5000.0)\nTABLE[2500] = {}\ndef scaled(x):\n    return TABLE[x]",
        "PAIR = (1.5, ({}, 2))\ndef scaled(x):\n    return PAIR[1][0]",
        "def scaled(x, gain={}):\n    return gain * x",
        "def made(gain):\n    return lambda x: gain * x\nscaled = made({})",
        "GAIN = {}\ndef scaled(x):\n    return [GAIN for _ in range(x)]",
        "GAIN = {}\n@compiled\ndef deeper(x):\n    return GAIN * deeper(x)\ndef scaled(x):\n    return deeper(x)",
        "import enum\nclass Gain(enum.IntEnum):\n    HIGH = {}\ndef scaled(x):\n    return Gain.HIGH * x",
        "from typing import NamedTuple\nclass P(NamedTuple):\n    a: int = {}\ndef scaled(x):\n    return P().a",
    ],
)
def test_every_way_to_a_constant_is_followed(loops, text):
    inner = HEAD + text + "\nscaled = compiled(scaled)\n"
    first, again, other = (fingerprint(loops.start(inner.format(value)).loop.py_func) for value in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_loop_that_cannot_be_saved_still_runs_and_says_so_once(loops, caplog, has_folder):
    loop = loops.start().loop
    (loops.folder / "file").touch()
    loop.store.folder = loops.folder / "file" / "folder" if has_folder else None
    assert (loop(10), loop(0.5)) == (21, 2.0)
    assert len(caplog.records) == 1 and "NUMBA_CACHE_DIR" in caplog.text


def test_a_numba_that_the_shortcuts_do_not_suit_compiles_without_them(loops, monkeypatch):
    monkeypatch.setattr(shortcuts, "_resolved", None)
    assert loops.run() == (21, True)
    assert loops.run() == (21, False)


def test_a_numba_that_has_changed_inside_compiles_in_its_own_way(loops, monkeypatch, caplog):
    monkeypatch.delattr(numba.core.caching, "CompileResultCacheImpl")
    compiled._complain_once.cache_clear()  # noqa: SLF001
    assert loops.run() == (21, True)
    assert list(ahead.compile_ahead([json.dumps([f"{loops.name}.outer:loop", "float64"])])) == []
    assert len(caplog.records) == 1 and not list(loops.folder.glob("__pycache__/*"))


def test_threads_may_compile_at_once_and_numba_is_left_as_it_was(loops, caplog):
    caplog.set_level("DEBUG", "cdf")
    before, outer = numba.types.Function.get_call_type, loops.start()
    with ThreadPoolExecutor(4) as pool:
        calls = [pool.submit(loop, 10) for loop in (outer.loop, outer.inner.scaled) * 2]
        assert [call.result() for call in calls] == [21, 20, 21, 20]
    assert not caplog.records  # so the shortcuts suit this numba
    with pytest.raises(numba.TypingError):
        outer.loop(None)
    assert numba.types.Function.get_call_type is before and gc.isenabled()


class Pair(NamedTuple):
    levels: np.ndarray
    count: int


def test_a_line_of_the_list_gives_back_its_types(loops):
    fixed = np.frombuffer(bytes(8), np.uint8)
    grid = np.zeros((3, 3), np.complex64)
    values = (1, 0.5, True, None, np.float32(1), fixed, grid, grid.T, grid[:, 0], grid == 0, (1, 2), (1, fixed), ())
    signature = (*map(numba.typeof, (*values, Pair(grid, 1))), numba.types.Omitted(3))
    loop = loops.start().loop
    assert read_line(line_of(loop, signature)) == (loop, signature)


@pytest.mark.parametrize("python", ["sound", "missing", "dying"])
def test_loops_are_compiled_ahead_whatever_becomes_of_the_other_process(loops, monkeypatch, python):
    monkeypatch.setattr(ahead, "_room_for_processes", lambda: 2)
    monkeypatch.setattr(ahead, "_LOOPS_EACH", 1)
    if python == "missing":
        monkeypatch.setattr(sys, "executable", str(loops.folder / "python"))
    if python == "dying":
        monkeypatch.setenv("PYTHONHASHSEED", "nonsense")
    lines = [json.dumps([f"{loops.name}.outer:loop", kind]) for kind in ("int64", "float64", "int32")]
    outdated = [json.dumps([f"{loops.name}.outer:gone", "int64"]), "{"]
    loop = loops.start().loop
    shares = list(ahead.compile_ahead(lines + outdated))
    assert shares == sorted(shares) and 0 <= shares[0] < shares[-1] <= 1
    assert len(loops.files) == 3 and (len(loop.signatures) < 3) == (python == "sound")
    assert loops.run() == (21, False)
    assert list(ahead.compile_ahead(lines + outdated)) == []


def test_giving_up_leaves_no_process(loops, monkeypatch):
    monkeypatch.setattr(ahead, "_room_for_processes", lambda: 2)
    monkeypatch.setattr(ahead, "_LOOPS_EACH", 1)
    started, start = [], ahead.subprocess.Popen
    monkeypatch.setattr(ahead.subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    loops.start()
    shares = ahead.compile_ahead(json.dumps([f"{loops.name}.outer:loop", kind]) for kind in ("int64", "float64"))
    next(shares)
    shares.close()
    assert len(started) == 1 and started[0].returncode is not None

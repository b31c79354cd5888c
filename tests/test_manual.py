"""The README's examples run, and the manual keeps up with the product."""

import re
import shlex
import shutil
import tomllib
from itertools import chain

import pytest

from cdf.cli import _options, _parsers
from stand_ins import STAR, plug_in_dongle
from support import ROOT, run_cdf, unavailable

PAGES = [ROOT / "README.md", ROOT / "recordings/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    words = (shlex.split(line.rpartition("| ")[2], comments=True) for line in lines)
    return [each[1:] for each in words if each[:1] == ["cdf"]]


@pytest.mark.parametrize("words", commands(PAGES[0]), ids=" ".join)
def test_the_readmes_commands(words, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "recordings", tmp_path / "recordings")
    if "rtlsdr" in words:
        plug_in_dongle(tmp_path, monkeypatch).set(**STAR)
    if words[0] == "log":
        assert run_cdf(*words, cwd=tmp_path).stderr == ""
        assert len((tmp_path / words[-1]).read_text().splitlines()) == 21
        return
    if words[0] == "locate":
        assert run_cdf(*words, cwd=tmp_path).stdout.splitlines()[1].split()[0] == "145.50000"
        return
    try:
        from PySide6.QtGui import QImage
    except ImportError:
        unavailable("needs Qt")
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    done = run_cdf(*words, "--screenshot", "seen.png", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    picture = QImage(str(tmp_path / "seen.png"))
    colours = (picture.pixelColor(x, y) for x in range(picture.width() // 2) for y in range(0, picture.height(), 2))
    assert sum(c.green() > 200 > 130 > c.red() for c in colours) > 100  # a trusted pointer


def test_the_readmes_library_example(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(PAGES[0].read_text("utf-8").split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out.startswith("0.0 s  31")


def test_every_command_in_the_manual_is_one_that_cdf_takes(monkeypatch):
    monkeypatch.chdir(ROOT / "docs/station")
    found = list(chain.from_iterable(map(commands, PAGES)))
    assert len(found) > 20
    assert all(_options(words).command == words[0] for words in found)


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    options = {option for parser in _parsers()[1].values() for option in re.findall(r"--[\w-]+", parser.format_usage())}
    assert {option for option in options if not re.search(rf"{option}(?![\w-])", manual)} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_a_wheel_would_hold_every_package():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in setup["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setup["packages"])


def test_no_folder_is_a_heap():
    loose = {
        folder: len(list(folder.glob("[!_]*.py"))) for top in ("gui", "tests") for folder in (ROOT / top).glob("**/")
    }
    assert max(loose.values()) <= 8
    assert len(list(ROOT.glob("cdf/[!_]*.py"))) <= 2

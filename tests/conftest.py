import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import support
from cdf.files.sigmf import write_sigmf
from cdf.sim.source import SceneSource

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError:
    pass  # the console's tests skip, and say why
else:
    os.environ.setdefault("PYTEST_QT_API", "pyside6")
    pytest_plugins = ["pytestqt.plugin", "seat"]

# In a script's background SIGINT is ignored, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=15)
settings.load_profile("seeded")


@pytest.fixture(params=support.MAIN_METHODS)
def method(request):
    return request.param


@pytest.fixture
def recording(tmp_path):
    """The metadata file of half a second of AM from 100°."""
    source = SceneSource(
        support.scene(support.emitter(modulation="am"), duration_s=0.5, start_time="2026-03-01T12:00:00Z")
    )
    write_sigmf(tmp_path / "take", source.info, source.blocks(source.info), "synthetic")
    return tmp_path / "take.sigmf-meta"

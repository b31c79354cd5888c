"""The window during the first start."""

from support import unavailable

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    unavailable(f"needs Qt: {error}")

from cdf.engine.backend import server


def test_the_window_shows_the_preparing_and_is_obeyed_meanwhile(sit, recording, monkeypatch):
    shares = [0.25]

    def preparing():
        while share := shares[-1]:
            yield share

    monkeypatch.setattr(server, "preparing", preparing)
    seat = sit(recording)
    seat.reads("preparing", "25%")
    shares.append(0.8)
    seat.reads("preparing", "80%")
    seat.reads("source", "Preparing 80%")
    seat.console.controller.change(window_s=0.2)
    seat.until(lambda: seat.status.window_s == 0.2)
    assert seat.console.controller.situation.report is None
    shares.append(None)
    seat.until(lambda: seat.console.controller.situation.report)
    seat.until(lambda: not seat.console.preparing.isVisible())

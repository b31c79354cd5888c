from cdf.array.calibration import load_with_learning
from cdf_gui.parts import theme
from driving import town
from seat import compass


def test_learning_is_started_watched_and_stopped(sit, tmp_path):
    seat = sit(town(tmp_path / "town.toml"), speed=16)
    seat.click("Pause")
    seat.press("9")
    seat.reads("learning", "cdf can learn")
    seat.click("Learn…")
    seat.name_file(tmp_path / "car.json")
    seat.reads("learning", "car.json")
    seat.press("Home")
    seat.press("Space")
    seat.reads("outcome", "before and")
    assert seat.text("advice")
    assert len(compass(seat.console.learning.dial.grab().toImage(), theme.SCALE)) > 300
    seat.click("Stop learning")
    seat.until(lambda: seat.status.settings.learn is None)
    assert seat.status.settings.calibration.doubts
    assert load_with_learning(tmp_path / "car.json").learning

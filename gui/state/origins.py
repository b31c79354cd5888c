"""Which file each array and calibration came from, so that the console can call it by name."""

from pathlib import Path

from cdf.array.calibration import Calibration, load_calibration
from cdf.array.geometry import Array, load_array, preset_names

UNNAMED = "As given at the start"


class Origins:
    def __init__(self) -> None:
        self.presets = {name: load_array(name) for name in preset_names()}
        self._paths: dict[Array | Calibration, Path] = {}

    def learn(self, paths: dict[Array | Calibration, Path]) -> None:
        """From the backend, which may be behind what has been loaded here."""
        self._paths = paths | self._paths

    def load_array(self, name: str | Path) -> Array:
        array = load_array(name)
        self._paths[array] = Path(name).absolute()
        return array

    def load_calibration(self, path: Path) -> Calibration:
        calibration = load_calibration(path)
        self._paths[calibration] = path.absolute()
        return calibration

    def full_name(self, loaded: Array | Calibration | None) -> str:
        """A preset's name or a file's path, as it could be typed again."""
        if loaded is None:
            return ""
        preset = next((name for name, array in self.presets.items() if array == loaded), "")
        return preset or str(self._paths.get(loaded, UNNAMED))

    def name(self, loaded: Array | Calibration | None) -> str:
        return Path(self.full_name(loaded)).name

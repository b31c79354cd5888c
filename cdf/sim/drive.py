"""A scene's route: where the array is, what its GPS says, and how each transmitter is heard from there."""

import math

import numpy as np
from geographiclib.geodesic import Geodesic
from msgspec.structs import replace

from cdf.model.pose import Pose
from cdf.sim.scene import Emitter, Reflection, Route, Scene

_CORNER_M = 12.0  # before and after a corner, over which the car turns
_FIX_S = 0.2
_WANDER_S = 4.0  # for which a GPS keeps much the same error
_BUILDING_M, _OUTSHINING_DB = 60.0, 6.0
_LOSS_DB = 30.0  # for ten times the distance, as among buildings
_NEAREST_M = 20.0


class Drive:
    def __init__(self, scene: Scene, route: Route) -> None:
        self._scene, self._route = scene, route
        pairs = zip(route.points, route.points[1:] or route.points, strict=False)
        self._legs = [Geodesic.WGS84.InverseLine(*start, *stop) for start, stop in pairs]
        self._starts_m = np.cumsum([0, *(leg.s13 for leg in self._legs)])
        self._pose: tuple[int, Pose] | None = None

    def at(self, time_s: float) -> Scene:
        """The scene with each position turned into a bearing from the array's north, and a strength."""
        gone_m = self._gone_m(time_s)
        emitters = (self._heard(each, number, gone_m) for number, each in enumerate(self._scene.emitters))
        return replace(self._scene, emitters=tuple(emitters))

    def loudest(self) -> Scene:
        """With each transmitter as it is heard at its strongest, which sets the receiver's gain."""
        stops_m = np.linspace(0, self._starts_m[-1], 200).tolist()
        heard = ([self._heard(each, n, gone_m) for gone_m in stops_m] for n, each in enumerate(self._scene.emitters))
        return replace(self._scene, emitters=tuple(max(each, key=lambda one: one.cn0_dbhz) for each in heard))

    def pose(self, time_s: float) -> Pose:
        """The latest fix. In a turn its heading is out by about as much as the car turns before the next."""
        number = int(time_s / _FIX_S)
        if self._pose is None or self._pose[0] != number:
            route, gone_m = self._route, self._gone_m((number + 0.5) * _FIX_S)
            is_moving = 0 < gone_m < self._starts_m[-1]
            whole, part = divmod(number * _FIX_S / _WANDER_S, 1)
            before, after = (np.random.default_rng([self._scene.seed, int(whole) + n]).normal(size=3) for n in (0, 1))
            east, north, turn = (before * math.cos(part * math.pi / 2) + after * math.sin(part * math.pi / 2)).tolist()
            way_deg, off_m = math.degrees(math.atan2(east, north)), route.position_sigma_m * math.hypot(east, north)
            told = Geodesic.WGS84.Direct(*self._place(gone_m), way_deg, off_m)
            heading_deg, later_deg = (self._heading_deg(self._gone_m((number + n) * _FIX_S)) for n in (0.5, 1))
            pose = Pose(
                latitude_deg=round(told["lat2"], 7),
                longitude_deg=round(told["lon2"], 7),
                heading_deg=round((heading_deg + turn * route.heading_sigma_deg) % 360, 1) % 360,
                heading_sigma_deg=round(
                    math.hypot(route.heading_sigma_deg, math.remainder(later_deg - heading_deg, 360)), 1
                ),
                speed_m_s=route.speed_m_s * bool(is_moving),
            )
            self._pose = number, pose
        return self._pose[1]

    def _gone_m(self, time_s: float) -> float:
        return min(max(time_s, 0) * self._route.speed_m_s, float(self._starts_m[-1]))

    def _place(self, gone_m: float) -> tuple[float, float]:
        leg = min(max(int(self._starts_m.searchsorted(gone_m, "right")) - 1, 0), len(self._legs) - 1)
        place = self._legs[leg].Position(gone_m - self._starts_m[leg])
        return place["lat2"], place["lon2"]

    def _heading_deg(self, gone_m: float) -> float:
        if not self._starts_m[-1]:
            return 0.0
        return float(Geodesic.WGS84.Inverse(*self._place(gone_m - _CORNER_M), *self._place(gone_m + _CORNER_M))["azi1"])

    def _heard(self, emitter: Emitter, number: int, gone_m: float) -> Emitter:
        if emitter.position is None:
            return emitter
        line = Geodesic.WGS84.Inverse(*self._place(gone_m), *emitter.position)
        bearing_deg = (line["azi1"] - self._heading_deg(gone_m)) % 360
        cn0_dbhz = emitter.cn0_dbhz - _LOSS_DB * math.log10(max(line["s12"], _NEAREST_M) / 1000)
        luck, turn = np.random.default_rng([self._scene.seed, number, int(gone_m / _BUILDING_M)]).random(2).tolist()
        reflections = emitter.reflections
        if emitter.street and luck < emitter.street.shadowed:
            reflections += (
                Reflection(bearing_deg=bearing_deg + 30 + 300 * turn, level_db=_OUTSHINING_DB, doppler_hz=3),
            )
            cn0_dbhz -= 2 * _OUTSHINING_DB
        return replace(emitter, position=None, bearing_deg=bearing_deg, cn0_dbhz=cn0_dbhz, reflections=reflections)

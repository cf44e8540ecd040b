"""Simulated drives with known faults. Nothing here comes from the package."""

from dataclasses import dataclass, field

import numpy as np

ROOM = np.array(
    [(-6, -4, 2.2), (0, -4.5, 1.8), (6, -4, 2.4), (6.5, 4, 2.0), (0.5, 4.5, 2.3), (-6, 4, 1.9)]
)
DT = 0.01


@dataclass
class World:
    """The truth. The site that goes with it declares the defaults and `survey`."""

    seed: int = 0
    seconds: float = 240.0
    route: str = "tour"  # or around, laps, straight, parked
    bearings: bool = False
    odometry: bool = True
    rate: float = 5.0
    survey_error: float = 0.0  # how far each beacon is from its surveyed place
    bias: float = 0.0
    own_bias: float = 0.0  # the standard deviation over the beacons
    scale: float = 1.0
    latency: float = 0.0
    offset: tuple = (0.0, 0.0)
    yaw: float = 0.0
    range_std: float = 0.1
    bearing_std: float = 0.03
    fade_range: float = np.inf
    lasting: float = 0.0  # the share of the variance
    lasts: float = 3.0
    outliers: float = 0.0
    wheel_scale: float = 0.0
    position_noise: float = 0.025
    yaw_noise: float = 0.03
    beacons: np.ndarray = field(default_factory=ROOM.copy)

    def __post_init__(self):
        rng, count = np.random.default_rng(self.seed), len(self.beacons)
        self.ids = [f"b{index}" for index in range(count)]
        wrong = rng.uniform(0, 2 * np.pi, count)
        self.survey = self.beacons.copy()
        self.survey[:, :2] += self.survey_error * np.column_stack((np.cos(wrong), np.sin(wrong)))
        self.biases = self.bias + self.own_bias * rng.normal(size=count)
        self.poses, twists = self._drive(rng)
        self.twists = self._wheels(twists, rng) if self.odometry else np.zeros((0, 4))
        self.readings = self._read(rng)

    def _drive(self, rng):
        x, y, yaw = (-4.5, -1.0, 0.1) if self.route == "straight" else (1.0, -1.0, 0.3)
        speed = turn = 0.0
        goal, pace, goals, rows = (x, y), 0.0, 0, []
        for _ in range(round(self.seconds / DT) + 1):
            if self.route in ("tour", "around", "laps"):
                if np.hypot(goal[0] - x, goal[1] - y) < 0.6:
                    corner = np.array((8, 6) if self.route == "around" else (5, 3.2))
                    goal, pace = rng.uniform(-corner, corner), rng.uniform(0.3, 0.9)
                    if self.route == "laps":
                        goal, pace = ((4, -2.5), (4, 2.5), (-4, 2.5), (-4, -2.5))[goals % 4], 0.6
                    goals += 1
                off = (np.arctan2(goal[1] - y, goal[0] - x) - yaw + np.pi) % (2 * np.pi) - np.pi
                wanted = pace if self.route == "laps" else pace * max(np.cos(off), 0.1)
                speed += min(max(wanted - speed, -0.8 * DT), 0.8 * DT)
                turn += (min(max(1.5 * off, -1.0), 1.0) - turn) * DT / 0.2
            elif self.route == "straight":
                speed = 9 / self.seconds
            x += speed * DT * np.cos(yaw + turn * DT / 2)
            y += speed * DT * np.sin(yaw + turn * DT / 2)
            yaw += turn * DT
            rows.append((x, y, yaw, speed, turn))
        return np.array(rows)[:, :3], np.array(rows)[:, 3:]

    def _wheels(self, twists, rng):
        """Rows of t, vx, vy and wz at 20 Hz, each the mean since the last."""
        speed, turn = twists[1:].reshape(-1, 5, 2).mean(axis=1).T
        span, white = 5 * DT, rng.normal(size=(3, len(speed)))
        scales = 1 + self.wheel_scale * rng.uniform(-1, 1, 2)
        slip = self.position_noise * np.sqrt(speed / span) * white[:2]
        twist = self.yaw_noise * np.sqrt((abs(turn) + 0.1 * speed) / span) * white[2]
        times = span * np.arange(1, len(speed) + 1)
        return np.column_stack(
            (times, scales[0] * speed + slip[0], slip[1], scales[1] * turn + twist)
        )

    def _read(self, rng):
        """Rows of t, the beacon's index, range and bearing."""
        stamps = np.arange(0.5, self.seconds - 0.5, 1 / self.rate)
        clock = DT * np.arange(len(self.poses))
        x, y, yaw = (np.interp(stamps - self.latency, clock, c)[:, None] for c in self.poses.T)
        dx = self.beacons[:, 0] - x - self.offset[0] * np.cos(yaw) + self.offset[1] * np.sin(yaw)
        dy = self.beacons[:, 1] - y - self.offset[0] * np.sin(yaw) - self.offset[1] * np.cos(yaw)
        distance = np.sqrt(dx**2 + dy**2 + self.beacons[:, 2] ** 2)
        growth = np.sqrt(1 + np.exp(distance - self.fade_range))
        ranges = self.scale * distance + self.biases
        ranges += self.range_std * growth * self._errors(dx.shape, rng)
        bearings = np.arctan2(dy, dx) - yaw - self.yaw
        bearings += self.bearing_std * growth * self._errors(dx.shape, rng)
        wild = rng.random(dx.shape) < self.outliers
        ranges += wild * rng.choice((-1, 1), dx.shape) * rng.uniform(0.5, 5, dx.shape)
        bearings += wild * rng.uniform(-1, 1, dx.shape) if self.bearings else np.nan
        columns = np.broadcast_arrays(stamps[:, None], np.arange(dx.shape[1]), ranges, bearings)
        return np.column_stack([column.ravel() for column in columns])

    def _errors(self, shape, rng):
        kept, slow = np.exp(-1 / self.rate / self.lasts), rng.normal(size=shape)
        for row in range(1, len(slow)):
            slow[row] = kept * slow[row - 1] + np.sqrt(1 - kept**2) * slow[row]
        return np.sqrt(self.lasting) * slow + np.sqrt(1 - self.lasting) * rng.normal(size=shape)

    def survey_misfit(self, rows):
        """The RMS distance of these rows of id, x and y from the truth, once aligned."""
        true = self.beacons[:, 0] + 1j * self.beacons[:, 1]
        places = np.array([complex(*row[1:3]) for row in rows])
        return np.sqrt(np.mean(abs(aligned(places, true) - true) ** 2))

    def truth(self):
        """By parameter or column, and beacon. The places are in the frame of the survey."""
        places = aligned(*(each[:, 0] + 1j * each[:, 1] for each in (self.beacons, self.survey)))
        sensor = {
            "latency": self.latency,
            "offset x": self.offset[0],
            "offset y": self.offset[1],
            "yaw": self.yaw,
            "range_scale": self.scale,
            "range_bias": self.biases.mean(),
            "range_std": self.range_std,
            "bearing_std": self.bearing_std,
            "fade_range": self.fade_range,
        }
        values = {(f"sensor.{name}", None): value for name, value in sensor.items()}
        values["odometry.position_noise", None] = self.position_noise
        if not self.wheel_scale:
            values["odometry.yaw_noise", None] = self.yaw_noise
        for name, place, bias in zip(self.ids, places, self.biases, strict=True):
            values["x", name], values["y", name] = place.real, place.imag
            values["range_bias", name] = bias - self.biases.mean()
        return values

    def write(self, folder, surveyed=None, params=""):
        """As a site, with only the first `surveyed` beacons in its survey."""
        folder.mkdir(parents=True, exist_ok=True)
        survey = [(name, *row) for name, row in zip(self.ids, self.survey, strict=False)]
        readings = [(t, self.ids[int(i)], *values) for t, i, *values in self.readings]
        tables = {
            "beacons.csv": ("id,x,y,z", survey[:surveyed]),
            "measurements.csv": ("t,id,range,bearing", readings),
        }
        if self.odometry:
            tables["odometry.csv"] = "t,vx,vy,wz", self.twists
        for name, (header, rows) in tables.items():
            lines = (",".join(c if isinstance(c, str) else f"{c:.4f}" for c in r) for r in rows)
            (folder / name).write_text("\n".join((header, *lines)).replace("nan", "") + "\n")
        measures = "range_bearing" if self.bearings else "range"
        (folder / "params.yaml").write_text(
            f"/**:\n  ros__parameters:\n    sensor.measures: {measures}\n{params}"
        )
        return folder


def aligned(points, onto):
    """Complex points, moved rigidly to lie nearest to the others."""
    centred = points - points.mean()
    turn = np.vdot(centred, onto - onto.mean())
    return centred * turn / abs(turn) + onto.mean()

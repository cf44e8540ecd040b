"""Every parameter, defined once. The nodes, the commands and docs/reference.md come from here."""

import math
from dataclasses import dataclass, field
from typing import Any

INF = math.inf
DEFAULT_POSITION_STD = 0.3
LIDAR_BUDGET = 0.5  # m
FASTEST_NODE_PERIOD = 0.01
_FULL_TURN = 6.3  # rad, rounded up; a larger angle is in degrees


@dataclass(frozen=True)
class Spec:
    """What a parameter means and which values it takes."""

    kind: str  # number, integer, flag, text or numbers
    description: str
    unit: str = ""
    sign: str = "any"  # any, positive or non-negative
    infinite: bool = False
    choices: tuple[str, ...] = ()
    length: int = 0  # of a list; 0 for any number of pairs
    most: float = 1e9


def _parameter(default: Any, kind: str, description: str, **limits: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(kind, description, **limits)})


def _number(default: float | None, unit: str, description: str, **limits: Any) -> Any:
    return _parameter(default, "number", description, unit=unit, **{"sign": "positive", **limits})


def _amount(default: float, unit: str, description: str, **limits: Any) -> Any:
    return _number(default, unit, description, sign="non-negative", **limits)


def _choice(description: str, *choices: str) -> Any:
    return _parameter(choices[0], "text", description, choices=choices)


def _text(default: str, description: str) -> Any:
    return _parameter(default, "text", description)


def _flag(default: bool | None, description: str) -> Any:
    return _parameter(default, "flag", description)


def _list(default: tuple[float, ...] | None, length: int, unit: str, description: str) -> Any:
    return _parameter(default, "numbers", description, unit=unit, length=length)


@dataclass(frozen=True)
class Sensor:
    measures: str = _choice("What a beacon gives.", "range", "bearing", "range_bearing")
    range_std: float = _number(0.1, "m", "Standard deviation of a range.")
    bearing_std: float = _number(0.03, "rad", "Standard deviation of a bearing.")
    fade_range: float = _number(
        INF, "m", "Variances grow by 1 + exp(distance - fade_range).", infinite=True
    )
    bearing_frame: str = _choice("What bearings are measured from.", "body", "map")
    offset: tuple[float, ...] = _list(
        (0.0, 0.0, 0.0), 3, "m", "[x, y, z] of the sensor on the robot; z is its height in the map."
    )
    range_scale: float = _number(1.0, "", "Reading = scale * distance + bias.")
    range_bias: float = _number(0.0, "m", "Reading = scale * distance + bias.", sign="any")
    latency: float = _amount(
        0.0, "s", "How much older a reading is than its stamp, or its arrival.", most=10.0
    )
    yaw: float = _number(
        0.0, "rad", "Which way the sensor looks on the robot.", sign="any", most=_FULL_TURN
    )
    max_range: float = _number(INF, "m", "Nothing is read from further away.", infinite=True)
    field_of_view: float | None = _number(
        None, "rad", "The full angle that the sensor sees. Unset: all round.", most=_FULL_TURN
    )
    max_incidence: float | None = _number(
        None,
        "rad",
        "The largest angle from a beacon's `facing` at which it can be read.",
        most=_FULL_TURN / 2,
    )

    @property
    def has_range(self) -> bool:
        return self.measures != "bearing"

    @property
    def has_bearing(self) -> bool:
        return self.measures != "range"

    @property
    def sees_yaw(self) -> bool:
        return self.measures != "range" and self.bearing_frame == "body"

    @property
    def lever(self) -> complex:
        """The horizontal offset."""
        return complex(self.offset[0], self.offset[1])


@dataclass(frozen=True)
class Lidar:
    max_range: float | None = _number(
        None, "m", "How far the lidar can be trusted. Setting it turns the lidar on.", most=1000.0
    )
    topic: str = _text("scan", "Its topic.")
    type: str = _choice("The type on that topic.", "LaserScan", "PointCloud2")
    heights: tuple[float, ...] = _list(
        (0.1, 1.5), 2, "m", "The slice of a cloud that counts, above the robot's base frame."
    )
    offset: tuple[float, ...] | None = _list(
        None, 2, "m", "[x, y] on the robot. Unset: from TF, or else the centre."
    )
    yaw: float | None = _number(
        None, "rad", "Which way it looks. Unset: from TF, or else 0.", sign="any", most=_FULL_TURN
    )
    flipped: bool | None = _flag(None, "It hangs upside down. Unset: from TF, or else false.")
    field_of_view: float | None = _number(
        None, "rad", "The full angle. Unset: from the scans, or else all round.", most=_FULL_TURN
    )
    latency: float = _amount(
        0.0, "s", "How much older a scan is than its stamp, or its arrival.", most=10.0
    )


@dataclass(frozen=True)
class WallMap:
    furniture: float = _amount(
        0.0, "m", "A free-standing obstacle up to this long blocks no beacon.", most=100.0
    )


@dataclass(frozen=True)
class Odometry:
    position_noise: float = _number(0.025, "m/sqrt(m)", "Drift in position with distance driven.")
    yaw_noise: float = _number(
        0.03, "rad/sqrt(rad)", "Drift in yaw with angle turned; a metre driven counts as 0.1 rad."
    )
    timeout: float = _number(0.5, "s", "Silence after which odometry counts as absent.")
    latency: float = _amount(
        0.0, "s", "How much older a sample is than its stamp, or its arrival.", most=10.0
    )


@dataclass(frozen=True)
class Estimation:
    method: str = _choice(
        "`window` tracks, `epoch` is the paper's solve; `auto` is `epoch` with the sigmoid lift.",
        "auto",
        "window",
        "epoch",
    )
    window: float = _number(1.0, "s", "The latest that a reading may arrive.", most=10.0)
    accel_noise: float = _number(
        0.4, "m^2/s^3", "Sideways acceleration noise without odometry; along the path, three times."
    )
    gate: float = _number(4.0, "sigma", "A measurement further from its prediction is rejected.")
    beacon_timeout: float = _number(
        0.35, "s", "Silence after which a beacon stops counting; a slow one gets three periods."
    )
    use_map: bool = _flag(
        True, "False: the lidar needs no map, and ignores any. The pose is relative to the start."
    )
    initial_pose: tuple[float, ...] | None = _list(
        None, 3, "m, rad", "[x, y, yaw] at start-up, for a robot that always starts in one place."
    )
    pose_file: str = _text(
        "", "Where the node keeps its last good pose, as a hint for the next start. Unset: nowhere."
    )
    publish_tf: bool = _flag(True, "Publish map -> odom, or map -> base without odometry.")
    transform_tolerance: float = _amount(1.0, "s", "How far ahead map -> odom is dated.", most=60.0)
    correct_localizer: bool = _flag(
        False, "With a lidar: send a localizer that is too far off our pose, as `initialpose`."
    )


@dataclass(frozen=True)
class Robot:
    model: str = _choice("How the robot moves.", "diff_drive", "omni", "double_integrator")
    max_speed: float = _number(1.5, "m/s", "Bound on the norm of the velocity.", infinite=True)
    max_accel: float = _number(
        1.0, "m/s^2", "Bound on the norm of the body-frame velocity's change.", infinite=True
    )
    max_yaw_rate: float = _number(1.5, "rad/s", "Bound on the yaw rate.", infinite=True)
    radius: float = _amount(0.2, "m", "The floor is where a disc of this size can be.", most=10.0)
    reaction_time: float = _amount(0.1, "s", "From a command to the base acting on it.")


@dataclass(frozen=True)
class Analytic:
    alpha: float | None = _number(None, "", "Sigmoid lift: class-K gain. Unset: 50 / lambda_s.")
    c: float | None = _number(None, "", "Sigmoid lift: softplus sharpness. Unset: 5 / lambda_s.")
    kappa: float | None = _number(None, "", "Soft-minimum sharpness. Unset: 20 / lambda_s.")


@dataclass(frozen=True)
class AntiCrossing:
    alpha: float | None = _number(None, "", "Sigmoid lift: class-K gain. Unset: 50 / lambda_s.")
    alpha_gap: float | None = _number(None, "", "The same for a gap. Unset: 500 / lambda_s.")
    gap: float | None = _number(None, "1/m^2", "Least eigenvalue gap. Unset: lambda_s / 500.")


@dataclass(frozen=True)
class Barrier:
    mode: str = _choice("Keep lambda_min above the threshold, or below it.", "localize", "avoid")
    method: str = _choice(
        "The barrier; `none` applies only the limits and timeouts.",
        "analytic",
        "anti_crossing",
        "none",
    )
    lift: str = _choice("How the barrier meets the dynamics.", "braking", "sigmoid")
    max_position_std: float | None = _number(
        None, "m", f"The threshold: lambda_s = 2 / this^2. Both unset: {DEFAULT_POSITION_STD}."
    )
    lambda_s: float | None = _number(None, "1/m^2", "The threshold as an eigenvalue.")
    delta: float | None = _number(
        None, "1/m^2", "Sigmoid lift: offset. Unset: lambda_s / 500.", sign="non-negative"
    )
    keep_out: float = _number(0.15, "m", "Radius kept clear around a beacon's singular spot.")
    recover_speed: float = _number(
        0.25, "m/s", "Top speed outside the safe set, and while it awaits beacons that it needs."
    )
    max_error: float | None = _number(
        None,
        "m",
        "The error budget: the most that three sigmas may be. Set, the robot may drive blind. "
        f"With a lidar: {LIDAR_BUDGET}.",
        most=100.0,
    )
    coast_time: float = _amount(
        0.0,
        "s",
        "How long a beacon that should be heard may be silent or rejected and still count.",
    )
    retreat_distance: float = _amount(
        0.0, "m", "How far a robot without a fix may go back along its own path.", most=1000.0
    )
    pose_topic: str = _text(
        "",
        "Take the pose from this topic and H from the beacon file, not from the estimator. "
        "With a lidar, the estimator checks that pose instead; `/tf` then stands for map -> base.",
    )
    pose_type: str = _choice(
        "The type on `pose_topic`.", "PoseWithCovarianceStamped", "PoseStamped", "Odometry"
    )
    analytic: Analytic = field(default_factory=Analytic)
    anti_crossing: AntiCrossing = field(default_factory=AntiCrossing)

    @property
    def threshold(self) -> float:
        """lambda_s, whichever way it was given."""
        return self.lambda_s or 2 / (self.max_position_std or DEFAULT_POSITION_STD) ** 2

    @property
    def threshold_std(self) -> float:
        """The same as a standard deviation of the position."""
        return math.sqrt(2 / self.threshold)


@dataclass(frozen=True)
class Frames:
    prefix: str = _text("", "Put before the odom and base frames, such as `robot1/`.")
    map: str = _text("map", "The frame of the beacon file.")
    odom: str = _text("odom", "The odometry frame.")
    base: str = _text("base_link", "The robot's frame.")

    @property
    def bases(self) -> list[str]:
        """The robot's frame, and then the usual names for it."""
        return [self.prefix + name for name in (self.base, "base_footprint", "base_link")]


@dataclass(frozen=True)
class Nav2:
    cancel_after: float = _number(
        INF, "s", "Cancel a goal that the filter or the mask has refused this long.", infinite=True
    )
    as_amcl: bool = _flag(False, "Offer `amcl_pose` and `amcl/get_state`, for `BasicNavigator`.")
    follow_map: bool = _flag(False, "Despite `map_file`, take another map from the `map` topic.")


@dataclass(frozen=True)
class Sim:
    start: tuple[float, ...] | None = _list(
        None, 3, "m, rad", "[x, y, yaw] at the start. Unset: the middle of the beacons."
    )
    start_velocity: tuple[float, ...] = _list((0.0, 0.0), 2, "m/s", "[vx, vy] in the map.")
    waypoints: tuple[float, ...] | None = _list(
        None, 0, "m", "[x1, y1, x2, y2, ...]; each is the goal for an equal share of the duration."
    )
    duration: float = _number(20.0, "s", "Length of a run.")
    dt: float = _number(0.02, "s", "Control period.", most=1.0)
    noise: bool = _flag(True, "Sensor and odometry noise.")
    seed: int = _parameter(0, "integer", "Seed of the noise.", sign="non-negative", most=2**53)
    delay: float = _amount(0.0, "s", "From a measurement or odometry to its arrival.")
    sensor_period: float = _amount(0.0, "s", "Time between beacon scans; 0 for every step.")
    odometry: bool = _flag(True, "The robot has odometry.")
    tell_start: bool = _flag(True, "The estimator is told the start pose.")
    lasting_share: float = _amount(
        0.0, "", "The share of a reading's error variance that lasts for seconds.", most=1.0
    )
    range_bias: float = _number(
        0.0, "m", "Added to every range, beyond `sensor.range_bias`.", sign="any"
    )
    dropout_share: float = _amount(
        0.0, "", "The share of the time for which each beacon is silent, in bursts.", most=0.9
    )
    obstructed_share: float = _amount(
        0.0, "", "The share of the time for which each range reads long, in bursts.", most=0.9
    )
    odometry_scale_error: float = _amount(
        0.0, "", "The most by which odometry's speed and yaw rate are each off scale.", most=0.5
    )
    lag: float = _amount(0.0, "s", "The time constant with which the base follows.", most=10.0)


@dataclass(frozen=True)
class Input:
    """One driver topic, under `inputs.NAME`. A path is a dotted chain of fields and indices."""

    topic: str = _text("", "The driver's topic.")
    preset: str = _text("", "A known driver, which fills in the fields not given.")
    type: str = _text("", "The message type, such as `std_msgs/msg/Float64`.")
    list: str = _text("", "Path to the list of readings; empty if the message is one reading.")
    id: str = _text("", "Path to the beacon's id, within a reading.")
    fixed_id: str = _text("", "The id, for a topic of one beacon.")
    id_pattern: str = _text(
        "", "A regular expression; other ids are skipped, and its group, if any, is the id."
    )
    tag: str = _text("", "This robot's tag, on a topic that carries several.")
    tag_field: str = _text("", "Path to the tag's id, from the top of the message.")
    valid: str = _text("", "Path to a flag; a reading is skipped where it is false or 0.")
    range: str = _text("", "Path to the range.")
    bearing: str = _text("", "Path to the bearing.")
    optical_position: str = _text("", "Path to a marker's position, as a camera reports it.")
    axes: str = _choice(
        "Of that position: by its frame and TF, or the sensor's own with z or with x ahead.",
        "auto",
        "optical",
        "body",
    )
    scale: float = _number(1.0, "m", "One unit of range: 0.001 for millimetres.")
    bearing_scale: float = _number(1.0, "rad", "One unit of bearing, anticlockwise.", sign="any")
    drop_repeats: bool = _flag(False, "Drop a frame whose readings all equal those of the last.")
    use_stamp: bool = _flag(True, "Use the header's stamp, if any, not the time of arrival.")


@dataclass(frozen=True)
class Settings:
    beacons_file: str = _text("", "Path of beacons.csv. Commands and launch files set it.")
    walls_file: str = _text("", "Path of walls.yaml, if any. Commands and launch files set it.")
    map_file: str = _text(
        "", "Path of the lidar's map.yaml, likewise. Without it, a node takes the `map` topic."
    )
    autostart: bool = _flag(True, "Configure and activate at start-up.")
    enable_stamped_cmd_vel: bool = _flag(False, "TwistStamped instead of Twist, in and out.")
    control_period: float | None = _number(
        None, "s", f"Period of the nodes. Unset: sim.dt, at least {FASTEST_NODE_PERIOD}.", most=1.0
    )
    command_timeout: float = _number(0.5, "s", "Age at which the nominal command is stale.")
    estimate_timeout: float = _number(0.3, "s", "Age at which the estimate is stale.")
    stop_pub_timeout: float = _number(
        2.0, "s", "How long zeros are sent once a fault has stopped the robot.", infinite=True
    )
    lock_wait: float = _amount(
        4.0, "s", "How long the filter waits at start-up for a latched lock."
    )
    sensor: Sensor = field(default_factory=Sensor)
    lidar: Lidar = field(default_factory=Lidar)
    walls: WallMap = field(default_factory=WallMap)
    odometry: Odometry = field(default_factory=Odometry)
    estimator: Estimation = field(default_factory=Estimation)
    robot: Robot = field(default_factory=Robot)
    barrier: Barrier = field(default_factory=Barrier)
    frames: Frames = field(default_factory=Frames)
    nav2: Nav2 = field(default_factory=Nav2)
    sim: Sim = field(default_factory=Sim)
    lidars: dict[str, Lidar] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)

    @property
    def node_period(self) -> float:
        return self.control_period or max(self.sim.dt, FASTEST_NODE_PERIOD)

    @property
    def has_lidar(self) -> bool:
        return self.lidar.max_range is not None or bool(self.lidars)

    @property
    def all_lidars(self) -> dict[str, Lidar]:
        """By name. That of `lidar.*`, which has none, counts only if there is no other."""
        return self.lidars or ({"": self.lidar} if self.has_lidar else {})

    @property
    def lidar_reach(self) -> float:
        """How far every lidar can be trusted."""
        return min((lidar.max_range or 0.0 for lidar in self.all_lidars.values()), default=0.0)

    @property
    def needs_map(self) -> bool:
        return self.has_lidar and self.estimator.use_map

    @property
    def has_mask(self) -> bool:
        """Whether it is known beforehand where the robot may go."""
        return self.needs_map or bool(self.beacons_file)

    @property
    def outside_pose(self) -> bool:
        """Whether the filter takes its pose from `barrier.pose_topic`, not from the estimator."""
        return bool(self.barrier.pose_topic) and not self.has_lidar

    @property
    def follows(self) -> bool:
        """Whether the estimator checks the localizer on `barrier.pose_topic` against the scans."""
        return bool(self.barrier.pose_topic) and self.has_lidar

    @property
    def has_budget(self) -> bool:
        """Whether `barrier.max_error` is set, and applies."""
        barrier = self.barrier
        own_pose = barrier.mode == "localize" and not self.outside_pose and not self.single_epoch
        return bool(barrier.max_error) and own_pose and barrier.lift == "braking"

    @property
    def sensor_clearance(self) -> float:
        """The nearest that the sensor can come to a wall."""
        return self.robot.radius - abs(self.sensor.lever)

    @property
    def single_epoch(self) -> bool:
        if self.estimator.method == "auto":
            return self.barrier.lift == "sigmoid"
        return self.estimator.method == "epoch"

"""From a file's values, `name:=value` overrides and ROS parameters to checked `Settings`."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

from icbf_ros.drivers.inputs import with_preset
from icbf_ros.errors import IcbfError, did_you_mean, refusal
from icbf_ros.settings import DEFAULT_POSITION_STD, LIDAR_BUDGET, Input, Lidar, Settings, Spec
from icbf_ros.tables.text import parse_number, plain

THRESHOLDS = ("barrier.max_position_std", "barrier.lambda_s")
_UNSETTABLE = (*THRESHOLDS, "barrier.max_error", "lidar.max_range")
ROS_OWN = ("use_sim_time", "qos_overrides.", "start_type_description_service")
_SMALLEST = 1e-12  # a positive parameter is squared and inverted, which must not overflow
_WITH_LIDAR = "localize", "braking"
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Spec, Any]]:
    """The dotted name, the spec and the value of every parameter of a settings object."""
    for field in dataclasses.fields(group):
        name, value = prefix + field.name, getattr(group, field.name)
        if "spec" in field.metadata:
            yield name, field.metadata["spec"], value
        elif isinstance(value, dict):
            for key, item in value.items():
                yield from walk(item, f"{name}.{key}.")
        else:
            yield from walk(value, f"{name}.")


SPECS = {name: spec for name, spec, _ in walk(Settings())}
INPUT_SPECS = {name: spec for name, spec, _ in walk(Input())}
_NAMED = {"inputs": INPUT_SPECS, "lidars": {name: spec for name, spec, _ in walk(Lidar())}}


def describe(spec: Spec) -> str:
    """The values that a parameter takes, in a few words."""
    sign = "" if spec.sign == "any" else spec.sign
    infinite = ".inf allowed" if spec.infinite else ""
    return ", ".join(filter(None, [spec.unit, *spec.choices, sign, infinite]))


def check(values: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The values in their proper types. An error starts with `source`."""
    checked = {}
    for name, value in values.items():
        if name.startswith(ROS_OWN):
            continue
        group = name.rpartition(".")[0]
        specs = SPECS
        if group.count(".") == 1 and (named := _NAMED.get(group.partition(".")[0])):
            specs = {f"{group}.{key}": spec for key, spec in named.items()}
        if name not in specs:
            raise IcbfError(f"{source}: unknown parameter {name!r:.80}{did_you_mean(name, specs)}")
        try:
            unset = name in _UNSETTABLE and value is None
            checked[name] = None if unset else _coerce(value, specs[name])
        except ValueError as error:
            raise refusal(f"{source}: {name}", value, str(error)) from None
    return checked


def build(values: Mapping[str, Any], source: str = "parameters") -> Settings:
    values = check(values, source)
    if all(values.get(name) for name in THRESHOLDS):
        raise IcbfError(f"{source}: give {THRESHOLDS[0]} or {THRESHOLDS[1]}, not both")
    if not any(values.get(name) for name in THRESHOLDS):
        values[THRESHOLDS[0]] = DEFAULT_POSITION_STD
    if names_a_lidar(values):
        values.setdefault("barrier.max_error", LIDAR_BUDGET)
    inputs = {
        name: with_preset(own, f"{source}: inputs.{name}")
        for name, own in sorted(_named(values, "inputs").items())
    }
    settings: Settings = _fill(Settings(inputs=inputs), values, "")
    for name, own in _named(values, "lidars").items():
        settings.lidars[name] = dataclasses.replace(settings.lidar, **own)
    for name, lidar in settings.all_lidars.items():
        group = f"lidars.{name}" if name else "lidar"
        if not lidar.max_range:
            raise IcbfError(f"{source}: set {group}.max_range, or lidar.max_range for all")
        if lidar.heights[0] >= lidar.heights[1]:
            raise IcbfError(f"{source}: {group}.heights must be the lowest, and then the highest")
    if settings.has_lidar and (
        settings.single_epoch or (settings.barrier.mode, settings.barrier.lift) != _WITH_LIDAR
    ):
        raise IcbfError(
            f"{source}: a lidar needs barrier.mode localize, barrier.lift braking and "
            "estimator.method window"
        )
    barrier = settings.barrier
    if (
        settings.has_lidar
        and not settings.needs_map
        and (barrier.pose_topic or not barrier.max_error)
    ):
        raise IcbfError(
            f"{source}: with estimator.use_map false, barrier.max_error must be set, and "
            "barrier.pose_topic unset: it takes a map to check a localizer"
        )
    return settings


def names_a_lidar(values: Mapping[str, Any]) -> bool:
    return bool(values.get("lidar.max_range") or _named(values, "lidars"))


def _named(values: Mapping[str, Any], group: str) -> dict[str, dict[str, Any]]:
    """For each NAME, the values of `group.NAME.*`."""
    found: dict[str, dict[str, Any]] = {}
    for key in (key for key in values if key.startswith(f"{group}.")):
        _, name, leaf = key.split(".")
        found.setdefault(name, {})[leaf] = values[key]
    return found


def flatten(settings: Settings) -> dict[str, Any]:
    """The parameters that are set, as ROS takes them."""
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, _, value in walk(settings)
        if value not in (None, "", ())
    }


def parse_overrides(overrides: Iterable[str]) -> dict[str, Any]:
    values = {}
    for override in overrides:
        name, sign, text = override.partition(":=")
        if not sign:
            raise IcbfError(f"-p {override}: write it as name:=value")
        text = text.strip()
        items = [item for item in text.strip("[]").split(",") if item.strip()]
        value = items if text.startswith("[") else text.strip("'\"")
        unset = not text and name.strip() in _UNSETTABLE
        values.update(check({name.strip(): None if unset else value}, f"-p {override}"))
    return values


def _fill(group: Any, values: Mapping[str, Any], prefix: str) -> Any:
    changes = {}
    for field in dataclasses.fields(group):
        name, current = prefix + field.name, getattr(group, field.name)
        if name in values:
            changes[field.name] = values[name]
        elif dataclasses.is_dataclass(current):
            changes[field.name] = _fill(current, values, f"{name}.")
    return dataclasses.replace(group, **changes)


def _coerce(value: Any, spec: Spec) -> Any:
    """A ValueError says what the value must be."""
    if spec.kind == "numbers":
        listed = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
        listed = listed and getattr(value, "ndim", 1) > 0
        items = tuple(_number(item, spec) for item in value) if listed else None
        if items is None or (len(items) != spec.length if spec.length else len(items) % 2):
            raise ValueError(f"a list of {spec.length or 'x, y pairs of'} numbers")
        return items
    if spec.kind == "flag":
        if plain(str(value)).lower() not in _FLAGS:
            raise ValueError("true or false")
        return _FLAGS[plain(str(value)).lower()]
    if spec.kind == "text":
        choices = {choice.lower(): choice for choice in spec.choices}
        if not isinstance(value, str | int | float | PathLike) or "\0" in str(value):
            raise ValueError("text")
        if choices and plain(str(value)).lower() not in choices:
            raise ValueError(f"one of {', '.join(spec.choices)}")
        return choices[plain(str(value)).lower()] if choices else str(value)
    number = _number(value, spec)
    if spec.kind == "integer" and not number.is_integer():
        raise ValueError("a whole number")
    return int(number) if spec.kind == "integer" else number


def _number(value: Any, spec: Spec) -> float:
    try:
        number = parse_number(str(value))
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise ValueError("a list of numbers" if spec.kind == "numbers" else "a number")
    if number < {"positive": _SMALLEST, "non-negative": 0.0}.get(spec.sign, -math.inf):
        raise ValueError(spec.sign)
    if abs(number) > spec.most and not (spec.infinite and number == math.inf):
        raise ValueError(f"at most {spec.most:g} in size")
    return number

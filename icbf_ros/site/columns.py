"""Which column of a table is which, by the names and units that people give them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from icbf_ros.errors import listed
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.tables.header import DATE, FRACTION, Form, Layout, Place
from icbf_ros.tables.text import plain
from icbf_ros.tables.values import UNITS, Column

_SAME = {"time": "t", "timestamp": "t", "height": "z", "beacon_id": "id", "anchor_id": "id"}
# Written without separators. Each rank counts only in a table that has no name of a better one.
_USUAL = {
    "id": (
        "anchorid beaconid markerid landmarkid anchor beacon marker landmark name anchorname "
        "beaconname address addr anchoraddress shortaddress mac macaddress pointid pointname",
        "label point pt station node nodeid device deviceid",
        "tag tagid",
        "no nr number #",
    ),
    "x": ("posx xpos positionx xposition xcoord xcoordinate easting east e",),
    "y": ("posy ypos positiony yposition ycoord ycoordinate northing north n",),
    "z": ("posz zpos positionz zposition zcoord zcoordinate", "elevation elev altitude alt up h"),
    "lat": ("latitude",),
    "lon": ("longitude long lng",),
    "t": (
        "timestamp stamp headerstamp fieldheaderstamp datetime unixtime epoch isotime ts elapsed",
        "date",
    ),
    "range": ("distance dist dis", "d r"),
    "bearing": ("angle aoa",),
    "vx": ("vx linearx twistlinearx twisttwistlinearx", "v speed linear linearvelocity"),
    "vy": ("vy lineary twistlineary twisttwistlineary",),
    "wz": (
        "wz angularz twistangularz twisttwistangularz",
        "w omega yawrate angular angularvelocity",
    ),
    "yaw": ("theta",),
    "range_bias": ("rangebias",),
}
_RANKS = {
    name: {word: rank for rank, words in enumerate(ranks, 1) for word in words.split()}
    for name, ranks in _USUAL.items()
}
_COMPASS = {"easting", "east", "e", "northing", "north", "n"}
_WIDE = {"range": "range|distance|dist|dis|r|d", "bearing": "bearing|angle|aoa"}
_ALL_UNITS = {unit for units in UNITS.values() for unit in units}
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")


class _Claim(NamedTuple):
    """Of a table's column to be the one that is looked for."""

    rank: int
    at: int
    word: str  # its label without the unit
    unit: str


def split_label(label: str) -> tuple[str, str]:
    """The name, in lower case and as written, and the unit, of such as `X (m)` or `range_mm`."""
    text = " ".join(plain(label[:200]).lower().split())
    text = text.lstrip("#% ") or text
    if match := _BRACKETED.fullmatch(text):
        return match[1].strip(" _"), match[2].strip()
    for gap in re.finditer(r"(?: in |[_ /.]+)", text):
        if text[gap.end() :] in _ALL_UNITS:
            return text[: gap.start()], text[gap.end() :]
    return text, ""


def named(columns: Mapping[str, Column]) -> Form:
    """A table with these columns, in any order and among any others."""

    def layout(labels: Sequence[str]) -> Layout:
        parts = [split_label(label) for label in labels]
        claims = {name: _claims(name, column, parts) for name, column in columns.items()}
        _keep_axes_alike(claims)
        halves = _halves_of_time(claims.get("t", []))
        best = {name: own[0] for name, own in claims.items() if own}
        places = {name: Place(c.at, columns[name], c.unit) for name, c in best.items()} | halves
        required = [name for name, column in columns.items() if column.required]
        problems = [
            _problem(name, column, claims[name], labels)
            for name, column in columns.items()
            if not column.lenient
        ]
        by_other_names = any(best[name].rank for name in required if name in best)
        return Layout(
            places,
            missing=[name for name in required if name not in best],
            rank=2 if by_other_names else 0,
            problem=next(filter(None, problems), ""),
        )

    return layout


def wide(beacons: BeaconMap, columns: Mapping[str, Column]) -> Form:
    """A row for each time and a column for each beacon, such as `t,A0,A1` or `t,range_A0`.

    The places are called `range 7` and `bearing 7`, by the beacon's index.
    """
    timed = named({"t": columns["t"]})
    needed = [name for name in _WIDE if columns[name].required]

    def layout(labels: Sequence[str]) -> Layout:
        places, missing, _, problem = timed(labels)
        taken = {place.at for place in places.values()}
        for at, label in enumerate(labels if not missing else ()):
            found = None if at in taken else _wide_label(label, beacons, needed[0])
            if found:
                value, index, unit = found
                if f"{value} {index}" in places:
                    problem = f"there are two columns for the {value} of {beacons.ids[index]}"
                problem = problem or _unit_problem(label, columns[value], unit)
                places[f"{value} {index}"] = Place(at, columns[value], unit)
        missing += [name for name in needed if not any(key.startswith(name) for key in places)]
        # With several beacons' columns, `D` is one more of them and not short for a distance.
        several = len(places) - len(taken) > 2
        return Layout(places, missing, rank=1 if several else 3, problem=problem)

    return layout


def _wide_label(label: str, beacons: BeaconMap, bare: str) -> tuple[str, int, str] | None:
    for text, unit in ((label, ""), split_label(label)):
        if (index := beacons.find(text)) is not None:
            return ("bearing" if unit in UNITS["angle"] else bare), index, unit
        for value, words in _WIDE.items():
            for pattern in (rf"(?:{words})[_ .]*(.+)", rf"(.+?)[_ .]+(?:{words})"):
                match = re.fullmatch(pattern, text.strip()[:200], re.IGNORECASE)
                if match and (index := beacons.find(match[1])) is not None:
                    return value, index, unit
    return None


def _claims(name: str, column: Column, parts: Sequence[tuple[str, str]]) -> list[_Claim]:
    """The columns that could be this one, the best first."""
    claims, units = [], UNITS.get(column.quantity, {})
    # An `angle` beside the ranges of a sensor without bearings is something else.
    usual = {} if name == "bearing" and not column.required else _RANKS.get(name, {})
    for at, (stem, unit) in enumerate(parts):
        own, squeezed = stem.replace(" ", "_"), re.sub(r"[ _./-]", "", stem)
        if _SAME.get(own, own) == name:
            claims.append(_Claim(rank=0, at=at, word=stem, unit=unit))
        elif squeezed in usual and (unit in units or unit not in _ALL_UNITS):
            claims.append(_Claim(rank=usual[squeezed], at=at, word=stem, unit=unit))
        elif name == "t" and stem in units and not unit:
            claims.append(_Claim(rank=1, at=at, word=stem, unit=stem))
    return sorted(claims)


def _keep_axes_alike(claims: dict[str, list[_Claim]]) -> None:
    """Easting goes only with northing: beside it, a surveyor's x may be either axis. And an H is
    a height only beside those two: elsewhere it may be a heading."""
    compass = [axis for axis in "xy" if claims.get(axis) and claims[axis][0].word in _COMPASS]
    if len(compass) == 1:
        claims[compass[0]] = []
    if "z" in claims and not compass:
        claims["z"] = [claim for claim in claims["z"] if claim.word != "h"]


def _halves_of_time(claims: list[_Claim]) -> dict[str, Place]:
    """Take a date, or a fraction of a second, out of the claims to be the time itself."""
    fine = [claim for claim in claims if UNITS["time"].get(claim.unit, 1) < 1]
    whole = [claim for claim in claims if claim not in fine]
    dates = [claim for claim in whole[1:] if claim.word == "date"]
    halves = {DATE: Place(dates[0].at, Column("text"))} if dates else {}
    if fine and whole and whole[0].rank <= fine[0].rank:
        claims.remove(fine[0])
        halves[FRACTION] = Place(fine[0].at, Column("time"), fine[0].unit)
    return halves


def _problem(name: str, column: Column, claims: Sequence[_Claim], labels: Sequence[str]) -> str:
    if not claims:
        words = "|".join([name, *(word for word, same in _SAME.items() if same == name)])
        near = [x for x in labels if re.match(rf"(?:{words})[_ /]+\S", plain(x), re.IGNORECASE)]
        return f"is {near[0].strip()[:40]} the {name} column? Rename it" if near else ""
    rivals = [labels[claim.at] for claim in claims if claim.rank == claims[0].rank]
    if len(rivals) > 1:
        return f"there are two columns for {name}, {listed(rivals)}; call only one of them {name}"
    return _unit_problem(name, column, claims[0].unit)


def _unit_problem(name: str, column: Column, unit: str) -> str:
    units = UNITS.get(column.quantity)
    if not (units and unit) or unit in units:
        return ""
    first_spellings = {scale: word for word, scale in reversed(units.items())}
    return f"{name} is in '{unit}'; use one of {', '.join(reversed(first_spellings.values()))}"

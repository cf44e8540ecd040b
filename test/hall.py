"""A site folder for a hall of 12 x 8 m, with any of its files replaced."""

from icbf_ros.site.folder import load_site

SURVEY = "id,x,y,z\nA,0,0,2.4\nB,12,0,2.4\nC,12,8,2.4\nD,0,8,2.4\n"
ROWS = [("A", 0, 0, 2.4), ("B", 12, 0, 2.4), ("C", 12, 8, 2.4), ("D", 0, 8, 2.4)]
RANGES = {"A": 4.874, "B": 9.786, "C": 10.572, "D": 6.306}  # from (3, 3)


def standing(seconds=2, row="{t},{id},{range}", header="t,id,range"):
    rounds = [(k, name) for k in range(round(10 * seconds)) for name in RANGES]
    lines = [
        row.format(
            t=k / 10, ms=100 * k, s=k // 10, id=n, range=RANGES[n], mm=round(RANGES[n] * 1e3)
        )
        for k, n in rounds
    ]
    return "\n".join([header, *lines, ""])


def write_hall(folder, beacons=SURVEY, params="sensor.fade_range: 14", **tables):
    """`params` is one line of parameters, or a whole file."""
    whole = params if "\n" in params else f"/**:\n  ros__parameters:\n    {params}\n"
    files = {f"{name}.csv": text for name, text in {"beacons": beacons, **tables}.items()}
    folder.mkdir(exist_ok=True)
    for name, text in {**files, "params.yaml": whole}.items():
        if text is not None:
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def hall(folder, *files, namespace=None, **named):
    return load_site(write_hall(folder, *files, **named), namespace=namespace)

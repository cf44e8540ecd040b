"""`icbf simulate`: the closed loop without ROS."""

from argparse import Namespace

from icbf_ros.cli.output import can_draw, prepare
from icbf_ros.cli.runs import COMMANDS_HEADER, simulate
from icbf_ros.site.folder import load_site, write_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.site.recording import write_events
from icbf_ros.site.table import write_table


def run(options: Namespace) -> None:
    site = load_site(options.site, parse_overrides(options.overrides))
    out = prepare(options.out, site)
    result, events, commands = simulate(site, "simulate")
    write_table(out / "commands.csv", COMMANDS_HEADER, commands)
    write_site(out, site)
    write_events(out, events)
    result.write(out)
    if can_draw():
        from icbf_ros.cli.pictures import draw_runs

        draw_runs(
            out / "run.png", site, {f"barrier.method: {site.settings.barrier.method}": result}
        )
    print(f"{result.summary(site)}\nwrote {out}")

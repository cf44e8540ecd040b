"""`icbf simulate`: the closed loop without ROS."""

from argparse import Namespace

from icbf_ros.cli.console import can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.cli.runs import COMMANDS_HEADER, simulate
from icbf_ros.site.folder import site_files, write_site
from icbf_ros.site.recording import RECORDING_FILES, write_events
from icbf_ros.tables.table import write_table


def run(options: Namespace) -> None:
    site = open_site(options)
    names = [*site_files(site), *RECORDING_FILES, "estimate.csv", "commands.csv", "run.png"]
    with Output(options.out, names, site.folder) as folder:
        result, events, commands = simulate(site, "simulate")
        write_table(folder / "commands.csv", COMMANDS_HEADER, commands)
        write_site(folder, site)
        write_events(folder, events)
        result.write(folder)
        if can_draw():
            from icbf_ros.cli.pictures.run import draw_runs

            title = f"barrier.method: {site.settings.barrier.method}"
            draw_runs(folder / "run.png", site, {title: result})
    print(f"{result.summary(site)}\nwrote {options.out}")

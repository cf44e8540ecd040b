"""`icbf simulate`: the closed loop without ROS."""

from argparse import Namespace

from icbf_ros.cli.console import can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.cli.runs import COMMANDS_HEADER, simulate
from icbf_ros.cli.source import BAG_FOLDER
from icbf_ros.drivers.bag import require_rosbags
from icbf_ros.site.folder import site_files, write_site
from icbf_ros.site.recording import RECORDING_FILES, write_events
from icbf_ros.tables.table import write_table


def run(options: Namespace) -> None:
    site = open_site(options)
    names = [*site_files(site), *RECORDING_FILES, "estimate.csv", "commands.csv", "run.png"]
    if site.settings.has_lidar:
        require_rosbags()
        names += [f"{BAG_FOLDER}/metadata.yaml", f"{BAG_FOLDER}/{BAG_FOLDER}.mcap"]
    with Output(options.out, names, site.folder) as folder:
        result, events, commands = simulate(site, "simulate")
        write_table(folder / "commands.csv", COMMANDS_HEADER, commands)
        write_site(folder, site)
        if site.settings.has_lidar:
            from icbf_ros.drivers.bag_writer import write_bag

            write_bag(folder / BAG_FOLDER, events, site.settings)
        else:
            write_events(folder, events)
        result.write(folder)
        if can_draw():
            from icbf_ros.cli.pictures.run import draw_runs

            title = f"barrier.method: {site.settings.barrier.method}"
            draw_runs(folder / "run.png", site, {title: result})
    print(f"{result.summary(site)}\nwrote {options.out}")

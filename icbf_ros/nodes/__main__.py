"""The node executables. `python -m icbf_ros.nodes NAME` runs one where no script is installed."""

import importlib
import os
import signal
import sys


def run(name: str) -> int:
    """Spin a node until it is signalled to end, and let it finish while it can still publish.

    rclpy's own handlers would shut the context down first. These are installed before the slow
    imports and stay, because under `ros2 launch` a node may get SIGINT twice, and at any moment.
    """
    signals: list[int] = []
    endings = [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under `nohup`, it is meant to run on
        endings.append(signal.SIGHUP)
    for number in endings:
        signal.signal(number, lambda received, _: signals.append(received))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    try:
        module = importlib.import_module(f"icbf_ros.nodes.{name}")
    except ImportError as error:
        print(
            f"{name}_node: {error}; source ROS 2 or install the standalone extra", file=sys.stderr
        )
        return 2
    from icbf_ros.nodes.spinning import spin

    code = spin(getattr(module, name.title().replace("_", "") + "Node"), signals)
    for number in endings:
        signal.signal(number, signal.SIG_IGN)  # Python resets its own handlers as it exits
    return code


def estimator() -> int:
    return run("estimator")


def safety_filter() -> int:
    return run("safety_filter")


def simulator() -> int:
    return run("simulator")


def goal() -> int:
    return run("goal")


def gazebo() -> int:
    return run("gazebo")


def visualizer() -> int:
    return run("visualizer")


if __name__ == "__main__":
    sys.exit(run(sys.argv[1]))

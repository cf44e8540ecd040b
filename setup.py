from pathlib import Path

from setuptools import find_packages, setup

SHARE = "share/icbf_ros"
NODES = ("estimator", "safety_filter", "simulator", "goal", "gazebo", "visualizer")
# Community builds of ROS 2 Kilted, for a virtual environment on a machine without ROS.
MESSAGES = (
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
)
WHEELS = ["ros-rclpy[fastrtps]==9.1.2", *(f"ros-{name}==5.5.1" for name in MESSAGES)]
TOOLS = [
    "matplotlib>=3.5",
    "rosbags>=0.11.6",
    "backports.zstd; python_version < '3.14'",
    "openpyxl>=3.0.9",
    "geographiclib>=1.52",
]
SHARED = [
    path
    for top in ("config", "launch")
    for path in sorted(Path(top).rglob("*.*"))
    if path.suffix != ".pyc"
]

setup(
    name="icbf_ros",
    version="0.4.0",
    description="Keeps a ROS 2 robot where it can still tell where it is",
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    maintainer="icbf_ros maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["icbf_ros", "icbf_ros.*"]),
    package_data={"icbf_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/icbf_ros"]),
        (SHARE, ["package.xml"]),
        *((f"{SHARE}/{path.parent}", [str(path)]) for path in SHARED),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "osqp>=0.6.7",
        "pyyaml",
        "pillow",
        "transforms3d",
    ],
    extras_require={
        "tools": TOOLS,
        "standalone": [*WHEELS, *TOOLS, "transforms3d>=0.4.2"],
        "test": ["pytest", "pytest-xdist>=3.2", "psutil"],
        "lint": ["ruff==0.17.8", "mypy==2.5.0", "types-PyYAML"],
        "bench": ["cbfpy==0.1.0", "gtsam==4.3.0", "kiss-icp==1.3.0", "small_gicp==1.0.1"],
    },
    entry_points={
        "console_scripts": [
            "icbf = icbf_ros.cli.main:main",
            *(f"{name}_node = icbf_ros.nodes.__main__:{name}" for name in NODES),
        ]
    },
)

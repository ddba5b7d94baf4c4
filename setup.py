"""Packaging for pip and for colcon's ament_python build."""

from glob import glob

from setuptools import find_packages, setup

NAME = "lodempc_ros"
ROS = [
    "ros-jazzy-rclpy[fastrtps]==7.1.6",
    "ros-jazzy-diagnostic-msgs==5.3.6",
    "ros-jazzy-sensor-msgs==5.3.6",
    "ros-jazzy-std-msgs==5.3.6",
    "ros-jazzy-std-srvs==5.3.6",
    "ros-jazzy-trajectory-msgs==5.3.6",
]
TRAIN = ["torch>=2.2", "gpytorch>=1.13"]
HARDWARE = ["pymodbus>=3.15,<4", "pyserial>=3.5"]
PANEL = ["bokeh>=3.6,<4", "tornado>=6.5"]
BENCH = ["do-mpc>=5.1", "casadi>=3.7", "psutil", *TRAIN, *PANEL]
DEV = [
    *("pytest", "pytest-xdist", "hypothesis", "psutil", "tclab", "casadi", "setuptools>=70.1"),
    *("openpyxl", "selenium"),
    *("ruff~=0.17.8", "mypy~=2.5.0", "types-PyYAML", "types-pyserial"),
]

setup(
    name=NAME,
    version="0.1.0",
    description="LODE-GP model predictive control of process rigs for ROS 2",
    license="Apache-2.0",
    maintainer="The lodempc_ros maintainers",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "nodes/fastdds.xml", "panel/static/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", sorted(glob("config/*.yaml"))),
        (f"share/{NAME}/launch", sorted(glob("launch/*.launch.py"))),
    ],
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.11",
        "sympy>=1.14",
        "PyYAML>=6",
        "daqp>=0.11,<0.12",
        "llvmlite>=0.45",
        "matplotlib>=3.6",
        "rosbags>=0.10",
        "tqdm>=4.60",
        "python-calamine>=0.3",
        "pymatreader>=1.0",
    ],
    extras_require={
        "ros": ROS,
        "train": TRAIN,
        "hardware": HARDWARE,
        "panel": PANEL,
        "bench": BENCH,
        "dev": [*DEV, *TRAIN, *HARDWARE, *PANEL],
        "test": ["pytest"],  # colcon reads this extra to choose its test runner
    },
    entry_points={
        "console_scripts": [
            "lodempc = lodempc_ros.cli._main:main",
            "lodempc_controller = lodempc_ros.nodes._main:controller",
            "lodempc_plant = lodempc_ros.nodes._main:plant",
            "lodempc_bridge = lodempc_ros.nodes._main:bridge",
        ],
    },
)

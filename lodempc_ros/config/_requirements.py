"""The libraries that the package needs, stated once: for `setup.py`, the Makefile, the manual and the error messages.

It imports nothing of the package, since it is read before anything is installed. As a program, it serves the Makefile:
`lowest` prints the lowest declared versions, and `wheels` fails with advice on a machine that has no ROS wheels.
"""

import platform
import re
import sys

CORE = [
    "numpy>=1.26",
    "scipy>=1.11",
    "sympy>=1.14",
    "PyYAML>=6",
    "daqp>=0.11,<0.12",
    "llvmlite>=0.45",
    "matplotlib>=3.6",
    "rosbags>=0.11.6",
    "tqdm>=4.60",
    "python-calamine>=0.3",
    "pymatreader>=1.0",
]
# What a rig may need beyond those. pymodbus changes its interface in minor releases, and 3.17 lacks the classes that
# we use. Of asyncua, we use private attributes. So both are bound to the releases that test/hardware was run on.
OPTIONAL = {
    "hardware": ["pymodbus>=3.15,<3.17", "pyserial>=3.5"],
    "opcua": ["asyncua>=2.1,<2.3", "cryptography>=45"],
    "mqtt": ["paho-mqtt>=2.2,<3"],
    "panel": ["bokeh>=3.6,<4", "tornado>=6.4"],
    "control": ["control>=0.10.1"],
}
_TRAIN = ["torch>=2.2", "gpytorch>=1.13"]
_FOR_RIGS = [requirement for extra in OPTIONAL.values() for requirement in extra]
_TESTS = ["pytest", "pytest-xdist", "hypothesis", "psutil", "tclab", "casadi", "setuptools>=70.1", "openpyxl"]
_TESTS += ["selenium", *_FOR_RIGS]


def _ros_wheels(distribution: str, rclpy: str, messages: str) -> list[str]:
    packages = ("diagnostic-msgs", "sensor-msgs", "std-msgs", "std-srvs", "trajectory-msgs")
    return [f"ros-{distribution}-rclpy[fastrtps]=={rclpy}", *(f"ros-{distribution}-{p}=={messages}" for p in packages)]


EXTRAS = OPTIONAL | {
    "ros": _ros_wheels("jazzy", "7.1.6", "5.3.6"),
    "kilted": _ros_wheels("kilted", "9.1.2", "5.5.1"),
    "train": _TRAIN,
    "bench": ["do-mpc>=5.1", "casadi>=3.7", "psutil", "pvlib", *_TRAIN, *OPTIONAL["panel"]],
    "test": _TESTS,  # colcon chooses its test runner by this extra
    "dev": [*_TESTS, *_TRAIN, "ruff~=0.17.8", "mypy~=2.5.0", "types-PyYAML", "types-pyserial"],
}


def name_and_lowest(requirement: str) -> tuple[str, str]:
    name, lowest = re.split(">=|,", requirement)[:2]
    return name, lowest


def why_no_ros_wheels() -> str:
    """Empty where pip can install ROS 2."""
    machine = f"{platform.machine()} {platform.system()}"
    if machine == "x86_64 Linux" and (3, 10) <= sys.version_info[:2] <= (3, 13):
        return ""
    return (
        "The ROS 2 wheels exist only for x86_64 Linux with Python 3.10 to 3.13, and this is "
        f"{machine} with Python {platform.python_version()}. Install ROS 2 itself (on a Raspberry Pi: 64-bit Ubuntu "
        "24.04 and its package ros-jazzy-ros-base), and follow 'Installing with colcon' in docs/ros.md. Without ROS, "
        "`pip install .` in a virtual environment gives the library and `lodempc simulate two_tank --plot run.png`."
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["lowest"]:
        print(*("==".join(name_and_lowest(requirement)) for requirement in CORE + _FOR_RIGS))
    else:
        sys.exit(why_no_ros_wheels() or 0)

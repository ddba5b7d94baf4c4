"""Packaging for pip and for colcon's ament_python build."""

from glob import glob
from runpy import run_path

from setuptools import find_packages, setup

NAME = "lodempc_ros"
REQUIREMENTS = run_path(f"{NAME}/config/_requirements.py")

setup(
    name=NAME,
    version=run_path(f"{NAME}/_version.py")["VERSION"],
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
    install_requires=REQUIREMENTS["CORE"],
    extras_require=REQUIREMENTS["EXTRAS"],
    entry_points={
        "console_scripts": [
            "lodempc = lodempc_ros.cli._main:main",
            "lodempc_controller = lodempc_ros.nodes._main:controller",
            "lodempc_plant = lodempc_ros.nodes._main:plant",
            "lodempc_bridge = lodempc_ros.nodes._main:bridge",
        ],
    },
)

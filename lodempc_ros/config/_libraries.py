"""Says what to do about a library that is missing, too old or too new. Under colcon, nothing else checks that."""

import os
import re
import sys
from importlib.util import find_spec

from ._errors import InputError
from ._requirements import CORE, EXTRAS, OPTIONAL, name_and_lowest, why_no_ros_wheels

_MODULES = {"PyYAML": "yaml", "pyserial": "serial", "python-calamine": "python_calamine", "paho-mqtt": "paho"}
_ROS_MODULE = re.compile(r"rclpy|rcl_interfaces|\w+_(msgs|srvs)")
_GROUPS = {"": CORE, **OPTIONAL, "train": EXTRAS["train"]}
# By module: its requirement, and the extra that brings it.
_DECLARED = {
    _MODULES.get(name, name): (requirement, extra)
    for extra, requirements in _GROUPS.items()
    for requirement in requirements
    for name in name_and_lowest(requirement)[:1]
}


def require_libraries(user: str, *modules: str) -> None:
    """Raise an InputError unless each module is there, in a version that will do. None is imported."""
    from importlib.metadata import PackageNotFoundError, version

    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"{user} needs {module}. {how_to_install(module)}")
        if module in _DECLARED:
            name, lowest = name_and_lowest(_DECLARED[module][0])
            try:
                found = version(name)
            except PackageNotFoundError:  # a source tree on the path
                continue
            if _release(found) < _release(lowest):
                raise InputError(f"{user} needs {name} {lowest} or later, not {found}. {how_to_install(module)}")
            if (bound := _DECLARED[module][0].partition(",<")[2]) and _release(found) >= _release(bound):
                raise InputError(f"{user} needs {name} older than {bound}, not {found}. {how_to_install(module)}")


def how_to_install(module: str | None) -> str:
    """Sentences for an error message."""
    module = (module or "").partition(".")[0]
    if _ROS_MODULE.fullmatch(module):
        no_wheels = why_no_ros_wheels()
        return "Source a ROS 2 installation" + (f". {no_wheels}" if no_wheels else ", or install the `ros` extra.")
    active = os.environ.get("VIRTUAL_ENV")
    if active and sys.prefix == sys.base_prefix:
        return (
            f"This program runs on {sys.executable}, not in the active environment {active}. If it was built with "
            "--symlink-install, delete the package's folders in build and install, and build it with "
            "`python3 -m colcon build --symlink-install`."
        )
    if module not in _DECLARED:
        return f"Install it for {sys.executable}."
    requirement, extra = _DECLARED[module]
    activate = "" if sys.prefix != sys.base_prefix else "Activate the virtual environment, if there is one. "
    return f"{activate}Run `pip install '{requirement}'`" + (f", or install the `{extra}` extra." if extra else ".")


def _release(version: str) -> list[int]:
    return [*map(int, re.findall(r"\d+", version)), 0, 0][:3]

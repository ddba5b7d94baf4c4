"""The launch description behind the files in `launch/`."""

import atexit
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from ..config._config import load_config
from ..config._keys.plant import count_samples
from ._session import PLANTS, Session, plan_session


def describe(default_config: str | None) -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", default_value=default_config, description="a rig file, or a shipped one's name"
            ),
            DeclareLaunchArgument("plant", default_value="sim", choices=list(PLANTS), description="what is controlled"),
            DeclareLaunchArgument("speed", default_value="", description="times real time, or max for lock-step"),
            DeclareLaunchArgument("plot", default_value="false", description="open rqt_plot"),
            DeclareLaunchArgument("record", default_value="", description="a CSV file to record the run in"),
            DeclareLaunchArgument("overwrite", default_value="false", description="let `record` replace a file"),
            DeclareLaunchArgument("namespace", default_value="", description="keeps several rigs apart"),
            OpaqueFunction(function=_actions),
        ]
    )


def _actions(context: Any) -> list[Any]:
    def value(name: str) -> str:
        return LaunchConfiguration(name).perform(context)

    def flag(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    folder = Path(tempfile.mkdtemp(prefix="lodempc_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    config = load_config(value("config"), {"run.overwrite": True} if flag("overwrite") else {})
    session = plan_session(config, folder, value("plant"), value("speed"), value("record"), value("namespace"))
    options = {"output": "screen", "on_exit": Shutdown(), "sigterm_timeout": "15"}
    actions = [
        Node(
            package="lodempc_ros",
            executable=f"lodempc_{role}",
            namespace=session.namespace,
            parameters=[str(session.file)],
            **options,
        )
        for role in session.roles
    ]
    if session.emulated:
        command = [ExecutableInPackage("lodempc", "lodempc_ros"), "emulate", str(session.file)]
        actions.append(ExecuteProcess(cmd=command, name="emulator", **options))
    if flag("plot"):
        _preset_view(session, folder)
        actions.append(
            Node(
                package="rqt_plot",
                executable="rqt_plot",
                arguments=["--empty", *_curves(session)],
                prefix=shlex.join([sys.executable, "-m", "lodempc_ros.launching._await_topics"]),
                additional_env={"XDG_CONFIG_HOME": str(folder)},
            )
        )
    return actions


def _curves(session: Session) -> list[str]:
    """The states, their references, and the commands stretched over the first state's range."""
    config = session.config
    plain = [s for s in config.states if config[f"system.states.{s.name}.field"] == "data"]
    topics = [state.topic if state in plain else f"estimate/{state.name}" for state in config.states]
    if config["controller.method"] != "excitation":
        topics += [f"target/{state.name}" for state in config.sensors]
    topics += [f"scaled/{signal.name}" for signal in config.inputs]
    return [f"{topic if topic[0] == '/' else session.namespace.rstrip('/') + '/' + topic}/data" for topic in topics]


def _preset_view(session: Session, folder: Path) -> None:
    """rqt_plot shows one second from 0 to 1 unless its settings say otherwise, so give it settings of its own."""
    config = session.config
    seconds = max(count_samples(config.replace({"run.duration": None})) * config.sample_time / config["run.speed"], 5.0)
    low, high = min(state.min for state in config.states), max(state.max for state in config.states)
    key = r"%40rqt_plot__Plot\pluginmanager\plugin__rqt_plot__Plot__0\plugin"
    (folder / "ros.org").mkdir()
    (folder / "ros.org/rqt_gui.ini").write_text(
        "[General]\nperspectives=@@rqt_plot__Plot\n[perspective]\n"
        f"{key}\\x_limits=0, {seconds}\n{key}\\y_limits={low - (high - low) / 20}, {high + (high - low) / 20}\n"
    )

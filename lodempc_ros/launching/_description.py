"""The launch description behind the files in `launch/`."""

import atexit
import shutil
import signal
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, EmitEvent, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from ..config._ownership import CONTROLLER
from ..nodes.process._arguments import SOURCE_FLAG
from . import _rqt
from ._session import ENDING_VARIABLE, PLANTS, Session, load_rigs, plan_session, whole_namespace

_ARGUMENTS = {
    "speed": ("", "times real time, or max for lock-step"),
    "plot": ("false", "open rqt_plot"),
    "panel": ("false", "serve the operator's page"),
    "panel_port": ("", "the page's port; 0 takes any. Default: 8750, or any if that is taken"),
    "record": ("", "a CSV file to record the run in"),
    "overwrite": ("false", "let `record` replace a file"),
    "namespace": ("", "keeps several rigs apart"),
    "use_sim_time": ("", "count samples on /clock"),
}


def describe(default_config: str | None) -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", default_value=default_config, description="a rig file, or a shipped one's name"
            ),
            DeclareLaunchArgument("plant", default_value="sim", choices=list(PLANTS), description="what is controlled"),
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in _ARGUMENTS.items()
            ),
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
    namespace = whole_namespace(value("namespace"), context.launch_configurations.get("ros_namespace", "/"))
    overrides: dict[str, object] = {"run.wait_for_plot": flag("plot") and value("plant") == "sim"}
    overrides |= {"run.overwrite": True} if flag("overwrite") else {}
    overrides |= {"use_sim_time": flag("use_sim_time")} if value("use_sim_time") else {}
    rigs, warnings = load_rigs(value("config"), namespace, overrides)
    for warning in warnings:
        get_logger("lodempc").warning(warning)
    choices = value("plant"), value("speed"), value("record"), namespace
    session = plan_session(rigs[CONTROLLER], folder, *choices, others=rigs, overwrite_flag="overwrite:=true")
    actions = _loop(session)
    if flag("plot"):
        actions.append(Node(package="rqt_plot", executable="rqt_plot", **_rqt.options(session, folder)))
    if flag("panel"):
        command = [ExecutableInPackage("lodempc", "lodempc_ros"), *session.panel_arguments(value("panel_port"))]
        environment = {ENDING_VARIABLE: str(session.ending_file)}
        actions.append(ExecuteProcess(cmd=command, name="panel", output="screen", additional_env=environment))
    return actions


def _loop(session: Session) -> list[Any]:
    """The processes that control the rig. When one of them ends, the launch does."""
    options = {"output": "screen", "sigterm_timeout": "15"}
    actions, then = [], {role: [Shutdown()] for role in (*session.roles, "emulator")}

    def on_exit(name: str) -> Callable[[Any, Any], list[Any]]:
        def handle(event: Any, context: Any) -> list[Any]:
            session.note_ending(name, event.returncode)
            return then[name]

        return handle

    if session.emulated:  # `python3` is the interpreter of the package's executables, which launch's own may not be
        actions.append(
            ExecuteProcess(
                cmd=["python3", *session.emulator_arguments], name="emulator", on_exit=on_exit("emulator"), **options
            )
        )
        then["bridge"].append(
            EmitEvent(event=SignalProcess(signal_number=signal.SIGTERM, process_matcher=matches_action(actions[0])))
        )
    return actions + [
        Node(
            package="lodempc_ros",
            executable=f"lodempc_{role}",
            namespace=session.namespace,
            arguments=[SOURCE_FLAG, session.config.source],
            parameters=[str(file)],
            on_exit=on_exit(role),
            **options,
        )
        for role, file in session.files.items()
    ]

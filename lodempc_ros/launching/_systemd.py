"""A systemd unit that runs a rig unattended."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._signals import FINISHED_WITH_FAULT
from ..config._errors import InputError, shorten
from ._supervisor import GRACE

# What a sourced ROS installation and the choice of a network have put into the environment. No secret is among these.
_INHERITED = (
    "AMENT_PREFIX_PATH",
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "LD_LIBRARY_PATH",
    "PYTHONPATH",
    "RMW_IMPLEMENTATION",
    "ROS_AUTOMATIC_DISCOVERY_RANGE",
    "ROS_DISTRO",
    "ROS_DOMAIN_ID",
    "ROS_SECURITY_ENABLE",
    "ROS_SECURITY_KEYSTORE",
    "ROS_SECURITY_STRATEGY",
    "ROS_STATIC_PEERS",
)
_TEMPORARY = (Path("/tmp"), Path("/var/tmp"))
_HARDENING = """\
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectSystem=strict
ProtectHome=read-only
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
# Do not add MemoryDenyWriteExecute: the controller is compiled as it starts."""


@dataclass(frozen=True)
class Unit:
    """Every path is absolute.

    Attributes:
        name: without `.service`.
        read: the files and folders that the command needs to see.
        written: the folders in which it writes.
        runs_once: whether the run has a duration, after which it must not begin again.
    """

    name: str
    command: Sequence[str]
    user: str
    folder: Path
    environment: Mapping[str, str]
    read: Sequence[Path]
    written: Sequence[Path]
    needs_serial_port: bool
    runs_once: bool

    def text(self) -> str:
        cache = f"/var/cache/{self.name}"
        environment = {**self.environment, "XDG_CACHE_HOME": cache, "MPLCONFIGDIR": cache, "ROS_HOME": cache}
        own = state_folder(self.name)
        writable = sorted({str(_nearest_existing(each)) for each in self.written if not each.is_relative_to(own)})
        is_in_temporary = any(path.is_relative_to(each) for path in (*self.read, *self.written) for each in _TEMPORARY)
        restart = ["Restart=always"]
        if self.runs_once:
            restart = ["Restart=on-failure", f"RestartPreventExitStatus={FINISHED_WITH_FAULT}"]
        lines = [
            "[Unit]",
            f"Description=Control of a rig ({self.name})",
            "Wants=network-online.target",
            "After=network-online.target",
            *(f"RequiresMountsFor={_quoted(folder)}" for folder in writable),
            "# It tries again for as long as it takes.",
            "StartLimitIntervalSec=0",
            "",
            "[Service]",
            "Type=exec",
            f"User={_plain(self.user)}",
            *(["SupplementaryGroups=dialout"] if self.needs_serial_port else []),
            f"WorkingDirectory={_plain(str(self.folder))}",
            *(f"Environment={_quoted(f'{name}={value}')}" for name, value in environment.items()),
            "# For a device's password, as a line NAME=value that only root can read.",
            f"EnvironmentFile=-/etc/lodempc/{self.name}.env",
            f"ExecStart={_command_line(self.command)}",
            f"SyslogIdentifier={self.name}",
            *restart,
            "RestartSec=5",
            "# Only the main process is told to stop. It ends the others in order, and the inputs go to safe.",
            "KillMode=mixed",
            f"TimeoutStopSec={5 * GRACE:g}",
            f"StateDirectory={self.name}",
            f"CacheDirectory={self.name}",
            *(f"ReadWritePaths={_quoted(folder)}" for folder in writable),
            "ReadWritePaths=/tmp /var/tmp" if is_in_temporary else "PrivateTmp=yes",
            _HARDENING,
            "",
            "[Install]",
            "WantedBy=multi-user.target",
        ]
        return "\n".join(lines) + "\n"


def inherited_environment() -> dict[str, str]:
    """Without the libraries of a virtual environment, which the ROS wheels put there at each start."""
    environment = {name: os.environ.get(name, "") for name in _INHERITED}
    folders = environment["LD_LIBRARY_PATH"].split(os.pathsep)
    if sys.prefix != sys.base_prefix:
        folders = [folder for folder in folders if not Path(folder).is_relative_to(sys.prefix)]
    environment["LD_LIBRARY_PATH"] = os.pathsep.join(folders)
    return {name: value for name, value in environment.items() if value}


def unit_name(rig_file: Path, namespace: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", f"lodempc {rig_file.stem} {namespace}").strip("-")[:200]


def state_folder(name: str) -> Path:
    """systemd makes it, and gives it to the unit's user."""
    return Path("/var/lib", name)


def _nearest_existing(folder: Path) -> Path:
    """The unit would not start if a folder that it may write in were missing."""
    return next(each for each in (folder, *folder.parents) if each.is_dir())


def _command_line(words: Sequence[str]) -> str:
    """systemd puts the environment's values into the arguments, but not into the program's name."""
    return " ".join(map(_quoted, [words[0], *(word.replace("$", "$$") for word in words[1:])]))


def _plain(text: str) -> str:
    if not text.isprintable() or text != text.strip() or text.endswith("\\"):
        raise InputError(f"{shorten(text)} cannot be written in a systemd unit. Choose a plainer name.")
    return text.replace("%", "%%")


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w/.,:=+@{}-]+", word, re.ASCII):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"')
    return _plain(f'"{escaped}"')

"""Lets other processes find this one quickly.

A Fast DDS participant announces itself just before it listens, so it can miss the one answer that each peer gives. It
then finds that peer only by the peer's next regular announcement, which by default is up to 3 s away.
"""

import os
from pathlib import Path

PROFILE = Path(__file__).with_name("fastdds.xml")


def announce_often() -> None:
    """Call it before the process's first node is made. A profile of the user's own stays in force."""
    if "FASTDDS_DEFAULT_PROFILES_FILE" not in os.environ:  # its name from Fast DDS 3 on
        os.environ.setdefault("FASTRTPS_DEFAULT_PROFILES_FILE", str(PROFILE))

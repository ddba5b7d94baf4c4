"""Follows docs/tutorial.md as its reader does. Its test and docs/make_pictures.py share this."""

import re
import shlex

from helpers import ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text()


def commands(folder):
    """Each command's arguments, and whether the page says that it is refused. Keeps the rig file in step meanwhile."""
    rig = ""
    for language, block in re.findall(r"^```(yaml|bash)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        if language == "yaml":
            for section in re.findall(r"^    (\w+):", block, re.MULTILINE):  # a section replaces its earlier form
                rig = re.sub(rf"(?m)^    {section}:.*\n(      .*\n)*", "", rig)
            rig += block
            (folder / "kettle.yaml").write_text(rig)
        else:
            for line in block.splitlines():
                yield shlex.split(line, comments=True)[1:], line.endswith("# refused")

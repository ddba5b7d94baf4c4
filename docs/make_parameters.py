"""Prints docs/parameters.md from the table of parameters. Run it with `make parameters`."""

from lodempc_ros.config._key import Key
from lodempc_ros.config._keys import SECTIONS

INTRODUCTION = """# Parameters

Every key of a rig file. [Rig files](rig-files.md) explains the format. `make parameters` writes this page from the
table that also validates the files.

`<sensors>` stands for `states`, `outputs` or `loads`, and `<signals>` for those or `inputs`. A `formula` is a number,
or an expression of constants. A `file` is a path, relative to the rig file's folder. A value "in ranges" is a fraction
of the signal's `max` minus its `min`. A "derived" default is computed from the model, and `lodempc check` prints it.
The [glossary](glossary.md) leads from the terms of control engineering to these keys."""


def values(key: Key) -> str:
    bounds = ((">", key.above), ("≥", key.at_least), ("≤", key.at_most))
    limits = [f"{sign} {bound:g}" for sign, bound in bounds if bound is not None]
    return ", ".join(f"`{choice}`" for choice in key.choices) or ", ".join([key.kind, *limits])


def default(key: Key) -> str:
    if key.default in (None, ""):
        return "required" if key.required else ""
    return f"`{str(key.default).lower() if isinstance(key.default, bool) else key.default}`"


def main() -> None:
    print(INTRODUCTION)
    for section in SECTIONS:
        print(f"\n## {section.TITLE}\n\n| Key | Values | Default | Meaning |\n| --- | --- | --- | --- |")
        for key in section.KEYS:
            print(f"| `{key.pattern}` | {values(key)} | {default(key)} | {key.description} |")


if __name__ == "__main__":
    main()

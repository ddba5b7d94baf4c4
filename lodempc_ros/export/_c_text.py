"""Puts a user's text into C source so that it stays text."""

import re
import textwrap

from ..config._errors import InputError, shorten
from ..config._signal import ascii_name

_WIDTH = 116
# The keywords of C and C++, the names that the example uses, and those of the system's own headers and libraries.
_TAKEN = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept const const_cast
    consteval constexpr constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or
    or_eq private protected public register reinterpret_cast requires restrict return short signed sizeof static
    static_assert static_cast struct switch template this throw true try typedef typeid typename typeof union unsigned
    using virtual void volatile while xor xor_eq
    main printf read_sensors write_commands c m gcc math stdio stdlib stddef stdarg string features linux unix
"""


def require_identifier(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise InputError(f"--name {shorten(name)}: write a letter, and then up to 63 letters, digits and underscores.")
    if name in _TAKEN.split():
        raise InputError(f"--name {name}: C has its own use for that word. Choose another.")


def identifier(name: str) -> str:
    """The end of one. A rig file is refused if two of its signals are spelt alike."""
    return re.sub(r"[^A-Za-z0-9_]", "_", ascii_name(name))


def remark(text: str) -> str:
    """A comment within one line."""
    return f"/* {_harmless(text)} */"


def comment(*paragraphs: str) -> str:
    """Of several lines. A paragraph that begins with a dash is an item of a list."""
    lines: list[str] = []
    for paragraph in map(_harmless, paragraphs):
        is_item = paragraph.startswith("- ")
        lines += [] if is_item or not lines else [""]
        lines += textwrap.wrap(paragraph, _WIDTH, subsequent_indent="  " if is_item else "", break_on_hyphens=False)
    return "\n".join(["/*", *(f" * {s}".rstrip() for s in lines), " */"])


def _harmless(text: str) -> str:
    """It can neither end a comment nor begin one, and has no trigraph, backslash or control character."""
    text = "".join(character if character.isprintable() and character != "\\" else " " for character in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)

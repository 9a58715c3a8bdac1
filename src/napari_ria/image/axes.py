"""The names of an image's axes.

Each axis has one letter: T for time, Z for depth, C for channels, S for colour samples, Y and X for
the plane, and Q if its meaning is not stated. Formats may use further letters.
"""

import re
from collections.abc import Hashable, Iterable

#: The letters that users and files give to an axis whose meaning is not stated.
UNNAMED = frozenset("QI")

#: In place of an axis, where None would leave the choice to each image: there is to be none.
NONE = "none"

#: The letters of the axes that make a stack, and what they hold.
STACK_AXES = {"T": "time", "Z": "depth"}

_WORDS = {
    "T": "t time times timepoint timepoints frame frames",
    "Z": "z depth slice slices focus",
    "C": "c ch channel channels",
    "S": "s rgb rgba",
    "Y": "y row rows",
    "X": "x col column columns",
}
_LETTERS = {word: letter for letter, words in _WORDS.items() for word in words.split()}


def letter_of(label: Hashable) -> str:
    """Return the letter of an axis that is called `label`; a label may carry its unit.

    Examples
    --------
    >>> letter_of("Time (s)"), letter_of("z"), letter_of("dim_0")
    ('T', 'Z', 'Q')
    """
    return _LETTERS.get(re.split(r"[\s(\[_]", str(label).strip().lower())[0], "Q")


def letter_named(name: str) -> str:
    """Return the letter that a user means by `name`, which is that letter or a word for it."""
    return name.upper() if len(name) == 1 else letter_of(name)


def letters_of(labels: Iterable[Hashable]) -> str:
    """Return a letter for each label; one that two labels would share is given to neither."""
    letters = [letter_of(label) for label in labels]
    return "".join(letter if letters.count(letter) == 1 else "Q" for letter in letters)


def are_letters(text: object) -> bool:
    """Tell whether `text` is made of A to Z in either case; look-alikes would match no axis."""
    return isinstance(text, str) and text.isascii() and text.isalpha()


def canonical(axes: str) -> str:
    """Return `axes` in capitals, with Q for every axis that has no name."""
    return axes.upper().replace("I", "Q")


def channel_axis_of(axes: str) -> int | None:
    """Return the axis of colour samples or else of channels, if there is one."""
    return next((axes.index(letter) for letter in "SC" if letter in axes), None)


def same_axis(at: int, old: str, new: str) -> int | str | None:
    """Return the axis `at` of an image with the letters `old` in one with the letters `new`.

    That is its letter, or its number if it has no name there, or None if it cannot be found.

    Examples
    --------
    >>> [same_axis(0, "TYX", new) for new in ("CTYX", "QYX", "ZYX")]
    ['T', 0, None]
    """
    if (letter := old[at]) not in "QYX" and letter in new:
        return letter
    is_alike = len(old) == len(new) or (letter == "Q" and old.count("Q") == new.count("Q"))
    return at if old == new or (is_alike and new[at : at + 1] == "Q") else None

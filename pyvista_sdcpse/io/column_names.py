"""The names that programs and people give to coordinates, normals and colours."""

import re
from collections.abc import Sequence

_UNIT = r"(?:[nuµμmck]?m|ft|in|px|met(?:er|re)s?|microns?|pixels?)"
_POSITION = r"(?:p|pos|positions?|points?|coords?|coordinates?|vertex|location|centroid|cent[er]+)"
_NORMAL = r"(?:n|nor|norm|normals?)"
_COLOUR = r"(?:diffuse|colou?rs?)"

# Three patterns each, matched against whole simplified names. Earlier entries win.
COORDINATES = [
    ("x", "y", "z"),
    tuple(f"{_POSITION}?{axis}{_POSITION}?{_UNIT}?" for axis in "xyz"),
    tuple(f"{_POSITION}{axis}" for axis in "012"),
    ("x|e|east|easting", "y|n|north|northing", "z|h|height|elev|elevation|alt|altitude"),
]
NORMALS = [
    ("nx", "ny", "nz"),
    tuple(f"{_NORMAL}{axis}|{axis}{_NORMAL}" for axis in "xyz"),
    tuple(f"normals?{axis}" for axis in "012"),
]
COLOURS = [
    ("red", "green", "blue"),
    tuple(f"{_COLOUR}?(?:{channel}|{channel[0]})" for channel in ("red", "green", "blue")),
    tuple(f"rgb{channel}" for channel in "012"),
]
INDEX = r"|i|id|idx|index|no|nr|row|point|pointid|unnamed0"
# One of these among otherwise unknown names means that file order is no safe guess.
LONE_AXIS = r"[xyz]|lat|latitude|lon|long|lng|longitude|easting|northing|theta|phi|azimuth"


def simplify(name: str) -> str:
    """Reduce a name to its lower-case letters and digits, less a unit in brackets."""
    return re.sub(r"\(\D*?\)|\[\D*?\]|[\W_]", "", name.lower())


def find_triple(names: Sequence[str], spellings: Sequence[tuple[str, ...]]) -> list[int] | None:
    """Find the three columns that match one of `spellings`, each of them once only."""
    simple = [simplify(name) for name in names]
    for patterns in spellings:
        found = [[k for k, name in enumerate(simple) if re.fullmatch(p, name)] for p in patterns]
        if all(len(matches) == 1 for matches in found):
            return [matches[0] for matches in found]
    return None

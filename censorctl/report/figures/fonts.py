"""Finding installed fonts for the letters that matplotlib's own font lacks."""

import contextlib
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager, ft2font

_DEFAULT = "DejaVu Sans"


@cache
def _characters(file: str) -> frozenset[int]:
    with contextlib.suppress(OSError, RuntimeError):
        return frozenset(ft2font.FT2Font(file).get_charmap())
    return frozenset()


def are_truetype(families: Iterable[str]) -> bool:
    """Tell whether all these fonts have TrueType outlines, and none PostScript (CFF) ones."""
    files = (font_manager.findfont(font_manager.FontProperties(family=[family])) for family in families)
    # Only a font with TrueType outlines has version 1 of this table.
    tables = (ft2font.FT2Font(file).get_sfnt_table("maxp") for file in files)
    return all(table is not None and table["version"][0] == 1 for table in tables)


def families_for(text: str) -> tuple[list[str], str]:
    """Return font families that together cover the text, and the letters that no installed font has."""
    families = [_DEFAULT]
    missing = {ord(letter) for letter in text if letter.isprintable()}
    missing -= _characters(str(font_manager.findfont(_DEFAULT)))
    # matplotlib's "Last Resort" font claims every letter, but draws boxes.
    fonts = (
        font
        for font in font_manager.fontManager.ttflist
        if not any(w in font.name for w in ("Last Resort", "Color"))
    )
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        if font.style == "normal" and font.name not in families and missing & _characters(font.fname):
            families.append(font.name)
            missing -= _characters(font.fname)
    return families, "".join(map(chr, sorted(missing)))

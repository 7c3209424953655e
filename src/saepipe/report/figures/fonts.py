"""Fonts for users' text in any script: those that are installed, or a warning that names one to install."""

import unicodedata
from collections.abc import Collection
from functools import cache

import matplotlib
from matplotlib import font_manager, ft2font

from saepipe.checks.finding import Finding
from saepipe.checks.places import NO_FONT, NO_SHAPING

# By the first word of a character's Unicode name: the script, a free font that has it, and its Debian package.
_CJK = ("Noto Sans CJK", "fonts-noto-cjk")
_ADVICE = {
    "CJK": ("Chinese", *_CJK),
    "IDEOGRAPHIC": ("Chinese", *_CJK),
    "FULLWIDTH": ("Chinese", *_CJK),
    "HIRAGANA": ("Japanese", *_CJK),
    "KATAKANA": ("Japanese", *_CJK),
    "HANGUL": ("Korean", *_CJK),
}
_NEEDS_SHAPING = {
    "ARABIC",
    "HEBREW",
    "SYRIAC",
    "THAANA",
    "DEVANAGARI",
    "BENGALI",
    "TAMIL",
    "TELUGU",
    "KHMER",
    "MYANMAR",
}


def _script(character: str) -> str:
    return unicodedata.name(character, "UNKNOWN").split()[0].split("-")[0]


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Upright fonts, sans-serif ones first. Matplotlib's own list lacks those installed since its first use."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, NotImplementedError):
            continue  # a bitmap font, or a damaged file
    # "Last Resort" has every character, as a box.
    usable = [font for font in manager.ttflist if font.style == "normal" and "Last Resort" not in font.name]
    return sorted(usable, key=lambda font: ("Sans" not in font.name, font.name, font.weight != 400, font.fname))


@cache
def _families_with(character: str) -> list[str]:
    def has(font: font_manager.FontEntry) -> bool:
        try:
            return bool(ft2font.FT2Font(font.fname).get_char_index(ord(character)))
        except (OSError, RuntimeError):
            return False

    return list(dict.fromkeys(font.name for font in _installed() if has(font)))


def _lacking(characters: Collection[str], family: str | list[str]) -> set[str]:
    """In the regular or the bold font."""
    regular = font_manager.findfont(font_manager.FontProperties(family=family))
    name, fonts = ft2font.FT2Font(regular).family_name, font_manager.fontManager.ttflist
    bold = [font.fname for font in fonts if (font.name, font.style, font.weight) == (name, "normal", 700)]
    present = _characters(regular).intersection(*map(_characters, bold))
    return {character for character in characters if ord(character) not in present}


def families_for(text: str) -> tuple[list[str], list[Finding]]:
    """The font families that together can draw the text, and warnings where it will look wrong."""
    families = list(matplotlib.rcParams["font.family"])
    letters = {character for character in text if not character.isascii() and character.isprintable()}
    if not letters:
        return families, []
    wanted, missing = _lacking(letters, families), set[str]()
    while wanted:
        character = min(wanted)
        if family := next((name for name in _families_with(character) if not _lacking([character], [name])), None):
            families.append(family)
            wanted = _lacking(wanted, [family])
        else:
            alike = {other for other in wanted if _script(other) == _script(character)}
            missing.add(_script(character))
            wanted -= alike
    advice = [_ADVICE.get(s, (s.title(), f"Noto Sans {s.title()}", "fonts-noto-core")) for s in sorted(missing)]
    notes = [NO_FONT(script=name, font=font, package=package) for name, font, package in dict.fromkeys(advice)]
    if matplotlib.__version_info__ < (3, 11) and _NEEDS_SHAPING & (set(map(_script, letters)) - missing):
        notes.append(NO_SHAPING())
    return families, notes

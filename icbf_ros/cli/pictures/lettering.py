"""A user's text in a picture. Ids and folders may be in any script."""

from functools import lru_cache
from typing import Any

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

_REGULAR = 400  # a weight


def lettering(text: str, otherwise: str) -> dict[str, Any]:
    """The properties of a `Text` that shows it, or the other words if no installed font can."""
    text = text.encode(errors="replace").decode()
    family = _family(frozenset(filter(str.isprintable, text)))
    if family is None:
        return {"text": otherwise}
    return {"text": text.replace("$", r"\$"), "family": family}  # two $ would enclose a formula


def id_lettering(name: str, index: int) -> dict[str, Any]:
    """`index` is the beacon's place in the survey."""
    return lettering(name, otherwise=f"row {index + 1}")


@lru_cache(256)
def _family(characters: frozenset[str]) -> str | None:
    usual = FontProperties()
    if _has(findfont(usual), characters):
        return usual.get_name()
    # The Last Resort font has a box for every character.
    fonts = [f for f in fontManager.ttflist if f.style == "normal" and "Last Resort" not in f.name]
    fonts.sort(key=lambda font: (font.weight != _REGULAR, font.name))
    return next((font.name for font in fonts if _has(font.fname, characters)), None)


def _has(file: str, characters: frozenset[str]) -> bool:
    try:
        font = get_font(file)
    except (OSError, RuntimeError):
        return False
    return all(font.get_char_index(ord(character)) for character in characters)

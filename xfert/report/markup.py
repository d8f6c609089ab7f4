"""HTML in which every plain string is escaped, so that labels from files stay text."""

import html
from collections.abc import Iterable


class Html(str):
    """Text that is already markup."""


def tag(name: str, *children: str, **attributes: object) -> Html:
    """An element. In the names of attributes, `_` stands for `-` and `cls` for `class`."""
    pairs = "".join(
        f' {"class" if key == "cls" else key.replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{pairs}>{join(children)}</{name}>")


def join(children: Iterable[str]) -> Html:
    """Markup and text, one after the other."""
    return Html("".join(c if isinstance(c, Html) else html.escape(c) for c in children))


def definitions(pairs: Iterable[tuple[str, str]]) -> Html:
    """A list of terms and what is said about each."""
    return tag("dl", *(join([tag("dt", term), tag("dd", text)]) for term, text in pairs))

"""A walk through XML that builds no tree, and refuses entities and deep nesting."""

from collections.abc import Callable
from typing import IO
from xml.parsers import expat

from lem_gym.scenarios.readers.request import Request

MAX_DEPTH = 64


def walk_xml(
    request: Request,
    source: IO[bytes],
    on_start: Callable[[str, dict[str, str]], None],
    on_end: Callable[[str, str], None] | None = None,
    encoding: str | None = None,
) -> None:
    """Calls `on_start` with each element's name and attributes, and `on_end` with its name and text.

    Names have no prefix. Raises `expat.ExpatError` if the XML is damaged.
    """
    depth, text = 0, list[str]()

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise request.error(f"its XML is nested past the limit of {MAX_DEPTH} levels. Export it again.")
        text.clear()
        on_start(name.rpartition(":")[2], attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        if on_end is not None:
            on_end(name.rpartition(":")[2], "".join(text).strip())
            text.clear()

    def refuse_entity(*_: object) -> None:
        raise request.error("its XML declares entities, which can expand without limit. Export it again.")

    parser = expat.ParserCreate(encoding)
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entity
    if on_end is not None:
        parser.CharacterDataHandler = text.append
    # Large pieces, as the parser starts a long token afresh with each.
    while piece := source.read(2**22):
        parser.Parse(piece, False)
    parser.Parse(b"", True)

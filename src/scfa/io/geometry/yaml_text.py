"""Positions in YAML: the same structures as in JSON, and a unit that a comment states."""

import re
from bisect import bisect_left, bisect_right
from dataclasses import replace
from typing import Any

import yaml

from scfa.errors import InputError
from scfa.io.geometry.mics import MAX_MICS, Listing
from scfa.io.geometry.structured import find_positions, leads_to_positions, without_repeats
from scfa.io.geometry.words import unit_from_prose

# PyYAML is slow, and slower still at depth. These allow the most microphones a dozen fields each.
_MAX_EVENTS = 32 * MAX_MICS
_MAX_DEPTH = 32
_LETTERS_PER_EVENT = 32  # An alias of a long text counts as several events.
_NULL = {"", "~", "null", "Null", "NULL"}
_COMMENT_START = re.compile(r"(?<!\S)#")


class _Loader(yaml.BaseLoader):
    """Leaves every value but null as text, so that no tag can run code, and 1e-2 is a number."""

    def construct_scalar(self, node: Any) -> Any:
        return None if node.style is None and node.value in _NULL else super().construct_scalar(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        pairs = [(str(key), value) for key, value in self.construct_pairs(node, deep=True)]
        merged = [value if isinstance(value, list) else [value] for key, value in pairs if key == "<<"]
        defaults = [part for parts in merged for part in reversed(parts) if isinstance(part, dict)]
        own = without_repeats([pair for pair in pairs if pair[0] != "<<"])
        return {key: value for part in (*defaults, own) for key, value in part.items()}


def read_yaml(text: str, unit: str | None) -> Listing:
    """Read a list of positions, at the top or under a key such as `mics`. `unit` is the user's."""
    try:
        scalars = _checked_scalars(text)
        loader = _Loader(text)
        root = loader.get_single_node()
        value = loader.construct_document(root) if root else None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        where = f"line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else "it"
        raise InputError(f"{where} is not valid YAML ({getattr(error, 'problem', error)!s:.80}). Correct it.") from None
    try:
        listing = find_positions(value)
    except InputError as error:
        advice = " Convert NumPy's values with tolist() before dumping them." * ("/apply:numpy" in text)
        raise InputError(f"{error}{advice}") from None
    return replace(listing, unit=listing.unit or unit_from_prose(_comments_on_positions(text, root, scalars), unit))


def _checked_scalars(text: str) -> list[Any]:
    """Give the events of the scalars. Refuse a file that is too large or too deep, with its aliases written out."""
    scalars = []
    count = 0
    unclosed: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.ScalarEvent):
            scalars.append(event)
            sizes[event.anchor] = 1 + len(event.value) // _LETTERS_PER_EVENT
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unclosed.pop()
            sizes[anchor] = count - start + 1
        if count > _MAX_EVENTS or len(unclosed) > _MAX_DEPTH:
            raise InputError("its YAML is too long or nested too deeply. Keep only the list of positions.")
    return scalars


def _comments_on_positions(text: str, root: Any, scalars: list[Any]) -> str:
    """Give the comments at the top, and those on or above a line of the positions. The rest are about other keys."""
    starts = [scalar.start_mark.index for scalar in scalars]
    lines = [scalar.start_mark.line for scalar in scalars]
    own_lines = _lines_of_positions(root)
    comments = []
    offset = 0
    for number, line in enumerate(text.split("\n")):
        subject = lines[min(bisect_left(lines, number), len(lines) - 1)]
        for mark in _COMMENT_START.finditer(line) if number < lines[0] or subject in own_lines else ():
            at = offset + mark.start()
            before = bisect_right(starts, at) - 1
            if before < 0 or scalars[before].end_mark.index <= at:
                comments.append(line[mark.end() :])
                break
        offset += len(line) + 1
    return "\n".join(comments)


def _lines_of_positions(root: Any) -> set[int]:
    lines = set()
    nodes = [root]
    while nodes:
        node = nodes.pop()
        if isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if isinstance(key.value, str) and leads_to_positions(key.value, isinstance(value, yaml.MappingNode)):
                    nodes += [key, value]
        elif isinstance(node, yaml.SequenceNode):
            nodes += node.value
        else:
            lines.add(node.start_mark.line)
    return lines

"""The names that head the blocks of a ROS parameter file, and the nodes that they stand for."""

Name = tuple[str, ...]  # its parts: ("robot1", "**") for /robot1/**


def parts(*keys: str) -> Name:
    """Nested keys and a path mean the same, with or without the first slash."""
    return tuple(filter(None, "/".join(keys).split("/")))


def matches(pattern: Name, node: Name) -> bool:
    """`*` stands for one part of a node's full name, and `**` for any number, as in rcl."""
    reached = {0}
    for part in pattern:
        if part == "**":
            reached = set(range(min(reached, default=len(node) + 1), len(node) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(node) and part in ("*", node[at])}
    return len(node) in reached

"""Count the library's lines, and its numbers that are set by hand at the top of a module."""

import ast
from pathlib import Path

LIBRARY = Path(__file__).resolve().parent.parent / "core" / "tvrestore"
NOT_OF_THE_MODEL = ("files", "execution", "fitted.py")


def hand_set(path: Path) -> int:
    """Upper-case names that are given numbers."""
    count = 0
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.Assign):
            values = (it.value for it in ast.walk(node.value) if isinstance(it, ast.Constant))
            if any(type(value) in (int, float) for value in values) and not isinstance(node.value, ast.Call):
                count += sum(isinstance(it, ast.Name) and it.id.isupper() for it in ast.walk(node.targets[0]))
    return count


if __name__ == "__main__":
    paths = list(LIBRARY.rglob("*.py"))
    print(sum(len(path.read_text().splitlines()) for path in paths), "lines")
    print(
        sum(hand_set(it) for it in paths if it.relative_to(LIBRARY).parts[0] not in NOT_OF_THE_MODEL),
        "constants",
    )

"""Builds files into the program, each as a `const struct bytes embedded_NAME`. Files of one NAME are joined.

usage: embed.py OUT.c NAME=FILE...
"""

import sys
from pathlib import Path


def main(output: Path, pairs: list[str]) -> None:
    contents: dict[str, bytes] = {}
    for name, _, path in (pair.partition("=") for pair in pairs):
        contents[name] = contents.get(name, b"") + Path(path).read_bytes()
    lines = ["/* Made by tools/embed.py. */", '#include "lab/embedded.h"']
    for name, content in contents.items():
        lines.append(f"static const uint8_t {name}[] = {{{','.join(map(str, content))}}};")
        lines.append(f"const struct bytes embedded_{name} = {{{name}, sizeof({name})}};")
    output.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])

"""Turns the .schema files into C: a struct for each type, and the tables that drive the codec.

usage: generate.py [--index NAME] OUT.h OUT.c MODULE.schema...
"""

from __future__ import annotations

import argparse
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

CONSTRUCTED = {"sequence", "choice", "list"}
# The C type of a member that is always there, and of one that may be absent.
SCALARS = {
    "integer": ("int64_t", "struct der_int"),
    "boolean": ("bool", "struct der_bool"),
    "named_bits": ("uint64_t", "struct der_bits"),
    "null": ("bool", "bool"),
}
STRINGS = {"octets", "text", "oid", "bits", "x509", "any"}
C_KEYWORDS = {"default", "register", "signed", "unsigned"}


@dataclass
class Node:
    """One line of a schema: a named type, or a member of one."""

    place: str
    module: str
    name: str
    c_name: str
    tag: int
    kind: str
    attributes: dict[str, str]
    members: list[Node] = field(default_factory=list)
    names: dict[str, int] = field(default_factory=dict)
    v1_3_names: dict[str, int] = field(default_factory=dict)
    top_level: bool = False
    refers_to: Node | None = None

    @property
    def type(self) -> Node:
        return self.refers_to or self


def snake(name: str) -> str:
    name = re.sub(r"^e(UICC|PR)", lambda match: "E" + match[1], name)
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name)
    name = name.replace("-", "_").replace("[]", "item").lower()
    return name + "_" if name in C_KEYWORDS else name


def parse(path: Path) -> list[Node]:
    types: list[Node] = []
    parents: list[Node] = []
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        place = f"{path}:{number}"
        depth, ragged = divmod(len(line) - len(line.lstrip()), 4)
        if ragged or depth > len(parents) or len(words) < 3:
            sys.exit(f"{place}: expected NAME TAG TYPE, indented in steps of four")
        del parents[depth:]
        if words[1] == "=":
            parents[-1].names[words[0]] = int(words[2])
            if "v1.3" in words[3:]:
                parents[-1].v1_3_names[words[0]] = int(words[2])
            parents[-1].kind = parents[-1].kind if parents[-1].kind == "integer" else "named_bits"
            continue
        prefix = parents[-1].c_name if parents else path.stem
        node = Node(
            place=place,
            module=path.stem,
            name=words[0],
            c_name=f"{prefix}_{snake(words[0])}",
            tag=0 if words[1] == "-" else int(words[1], 16),
            kind=words[2],
            attributes={word.partition("=")[0]: word.partition("=")[2] for word in words[3:]},
            top_level=not parents,
        )
        (parents[-1].members if parents else types).append(node)
        parents.append(node)
    return types


def resolve(node: Node, named: dict[str, Node]) -> None:
    if node.kind not in CONSTRUCTED | STRINGS | set(SCALARS):
        key = node.kind if ":" in node.kind else f"{node.module}:{node.kind}"
        if key not in named:
            sys.exit(f"{node.place}: no type {key}")
        node.refers_to = named[key]
    for member in node.members:
        resolve(member, named)


def default_content(member: Node) -> bytes:
    """The content octets of a member's DEFAULT value."""
    text = member.attributes["default"]
    if member.type.kind == "boolean":
        return b"\xff" if text == "true" else b"\x00"
    if member.type.kind == "integer":
        value = member.type.names[text] if text in member.type.names else int(text)
        return value.to_bytes(value.bit_length() // 8 + 1, "big", signed=True)
    count, _, digits = text.rpartition("*")
    return bytes.fromhex(digits) * int(count or 1)


def presence(parent: Node, member: Node) -> str:
    if parent.kind == "choice" or "optional" in member.attributes:
        return "DER_OPTIONAL"
    return "DER_DEFAULT" if "default" in member.attributes else "DER_REQUIRED"


def c_type(node: Node, always_there: bool) -> str:
    if node.kind in CONSTRUCTED:
        return f"struct {node.c_name}"
    if node.kind in SCALARS:
        return SCALARS[node.kind][0 if always_there else 1]
    return "struct bytes"


class Writer:
    def __init__(self) -> None:
        self.header: list[str] = []
        self.source: list[str] = []
        self.done: set[str] = set()
        self.constants: dict[str, int] = {}

    def add(self, node: Node) -> None:
        """Writes a type after everything that it uses."""
        if node.c_name in self.done:
            return
        self.done.add(node.c_name)
        for member in node.members:
            self.add(member.type)
        if node.kind in CONSTRUCTED:
            self.add_struct(node)
        self.add_constants(node)
        self.add_table(node)

    def add_struct(self, node: Node) -> None:
        self.header.append(f"struct {node.c_name} {{ /* {node.kind} */\n    struct der_source der;")
        for member in node.members:
            how = presence(node, member)
            declared = c_type(member.type, how == "DER_REQUIRED")
            if node.kind == "list":
                self.header.append(f"    size_t count;\n    const {declared} *items;")
                continue
            declared = f"const {declared} *" if member.type.kind in CONSTRUCTED else f"{declared} "
            remark = " /* optional */" if node.kind == "sequence" and how != "DER_REQUIRED" else ""
            self.header.append(f"    {declared}{snake(member.name)};{remark}")
        self.header.append("};")

    def add_constants(self, node: Node) -> None:
        """Constants are named after the member alone, unless that would give one of them two values."""
        prefix = f"{node.module}_{snake(node.name)}"
        if any(self.constants.get(f"{prefix}_{snake(name)}", value) != value for name, value in node.names.items()):
            prefix = node.c_name
        for name, number in node.names.items():
            constant = f"{prefix}_{snake(name)}"
            if constant not in self.constants and node.kind == "named_bits":
                self.header.append(f"#define {constant.upper()} (UINT64_C(1) << {number})")
            elif constant not in self.constants:
                self.header.append(f"enum {{ {constant.upper()} = {number} }};")
            self.constants[constant] = number

    def field_row(self, node: Node, member: Node) -> str:
        row = f'.name = "{member.name}", .tag = 0x{member.tag:X}, .type = &{member.type.c_name}_type'
        if node.kind != "list":
            row += f", .offset = offsetof(struct {node.c_name}, {snake(member.name)})"
        if "default" in member.attributes:
            content = default_content(member)
            escaped = "".join(f"\\x{byte:02X}" for byte in content)
            row += f', .default_content = {{(const uint8_t *)"{escaped}", {len(content)}}}'
        if "v1.3" in member.attributes:
            row += ", .since_v1_3 = true"
        return f"    {{{row}, .presence = {presence(node, member)}}},"

    def add_table(self, node: Node) -> None:
        low, dots, high = node.attributes.get("size", node.attributes.get("range", "..")).partition("..")
        parts = [
            f'.module = "{node.module}", .name = "{node.name}", .kind = DER_{node.kind.upper()}',
            f".tag = 0x{node.tag:X}, .size = sizeof({c_type(node, True)})",
            f".min = {low or 'INT64_MIN'}, .max = {(high if dots else low) or 'INT64_MAX'}",
        ]
        if "iccid" in node.attributes:
            parts.append(".is_iccid = true")
        if node.members:
            self.source.append(f"static const struct der_field {node.c_name}_fields[] = {{")
            self.source += [self.field_row(node, member) for member in node.members] + ["};"]
            parts.append(f".fields = {node.c_name}_fields, .field_count = {len(node.members)}")
        for table, names in (("names", node.names), ("v1_3_names", node.v1_3_names)):
            if names:
                rows = "".join(f'{{{number}, "{name}"}}, ' for name, number in names.items())
                self.source.append(f"static const struct text_name {node.c_name}_{table}[] = {{{rows}{{0, NULL}}}};")
                parts.append(f".{table} = {node.c_name}_{table}")
        exported = node.top_level or node.kind in CONSTRUCTED or bool(node.names)
        if exported:
            self.header.append(f"extern const struct der_type {node.c_name}_type;\n")
        linkage = "" if exported else "static "
        self.source.append(f"{linkage}const struct der_type {node.c_name}_type = {{{', '.join(parts)}}};")


def main(header: Path, source: Path, schemas: list[Path], index_name: str | None) -> None:
    types = [node for path in schemas for node in parse(path)]
    named = {f"{node.module}:{node.name}": node for node in types}
    writer = Writer()
    for node in types:
        resolve(node, named)
    for node in types:
        writer.add(node)
    notice = "/* Made by core/wire/schema/generate.py. Edit the .schema files instead. */"
    index = []
    if index_name:
        index += [f"const struct der_type *const {index_name}[] = {{"]
        index += [f"    &{node.c_name}_type," for node in types] + ["    NULL,", "};"]
    opening = [notice, "#pragma once", '#include "core/wire/der.h"', ""]
    header.write_text("\n".join(opening + writer.header), encoding="utf-8")
    lines = [notice, f'#include "{header.name}"'] + writer.source + index + [""]
    source.write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Turns .schema files into C.")
    parser.add_argument("--index", metavar="NAME", help="also define an array of every named type")
    parser.add_argument("header", type=Path)
    parser.add_argument("source", type=Path)
    parser.add_argument("schemas", type=Path, nargs="+")
    arguments = parser.parse_args()
    main(arguments.header, arguments.source, arguments.schemas, arguments.index)

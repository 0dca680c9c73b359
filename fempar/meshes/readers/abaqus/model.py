"""The parts, instances and sets that the keywords of an input file define."""

import re
from collections.abc import Iterable, Sized
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fempar.meshes import limits
from fempar.meshes.raw import MeshError, damaged, whole_numbers
from fempar.meshes.readers.abaqus.elements import ElementType, element_type
from fempar.meshes.readers.abaqus.keywords import Keyword, fields
from fempar.meshes.readers.numbers import parse_numbers

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"}
_JOINTS = {"TIE", "CONTACTPAIR", "EQUATION", "MPC"}


class Members(NamedTuple):
    """Numbers of nodes or elements in an instance ("" for the set's own scope), and a face of each."""

    instance: str
    numbers: np.ndarray
    face: str = ""


@dataclass
class Group:
    """A node set, element set or surface. `name` is spelled as it first was."""

    name: str
    is_internal: bool = False
    members: list[Members] = field(default_factory=list)

    def merged(self) -> list[Members]:
        """Return the members without repeats, which would double whenever sets list each other."""
        lists: dict[tuple[str, str], list[np.ndarray]] = {}
        for instance, numbers, face in self.members:
            lists.setdefault((instance, face), []).append(numbers)
        self.members = [Members(instance, _union(parts), face) for (instance, face), parts in lists.items()]
        return list(self.members)


@dataclass
class Scope:
    """A part, an instance or the top level: each numbers its own nodes and elements."""

    name: str = ""
    node_numbers: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[ElementType, np.ndarray]] = field(default_factory=list)  # number, then nodes
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)  # by keyword and upper-case name
    placement: list[np.ndarray] = field(default_factory=list)  # an instance's lines of data

    def group(self, kind: str, name: str, is_internal: bool = False) -> Group:
        """Return the group, which is made if it is new."""
        return self.groups.setdefault((kind, name.upper()), Group(name, is_internal))

    def copy(self, name: str) -> "Scope":
        """Return a scope that can grow on its own. The arrays are shared, as they never change."""
        groups = {key: replace(group, members=list(group.members)) for key, group in self.groups.items()}
        return Scope(name, list(self.node_numbers), list(self.points), list(self.elements), groups)

    def numbers(self, kind: str) -> list[np.ndarray]:
        """List the numbers that are defined for a kind of set."""
        return self.node_numbers if kind == "NSET" else [table[:, 0] for _, table in self.elements]

    def placed_points(self) -> np.ndarray:
        """Return the points after the instance's translation and then its rotation."""
        points = np.vstack([np.zeros((0, 3)), *self.points])
        for line in self.placement:
            if len(line) <= 3:
                points[:, : len(line)] += line
            elif len(line) == 7:
                a, axis = line[:3], line[3:6] - line[:3]
                turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * line[6], degrees=True)
                points = turn.apply(points - a) + a
            else:
                raise damaged(f"the position of the instance {self.name!r} makes no sense")
        return points


class Model:
    """Takes the keywords in turn."""

    def __init__(self) -> None:
        self.top = self._scope = Scope()
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self.notes: dict[str, None] = {}  # an ordered set
        self._items = self._instanced_items = self._set_members = 0  # items are nodes and elements

    def apply(self, keyword: Keyword) -> None:
        """Add what one keyword says about the mesh."""
        name, options = keyword.name, keyword.options
        if name == "PART":
            self._scope = self.parts[keyword.required("NAME").upper()] = Scope(options["NAME"])
        elif name == "INSTANCE":
            self._instance(keyword)
        elif name in ("ENDPART", "ENDINSTANCE"):
            self._scope = self.top
        elif name == "NODE":
            self._nodes(keyword)
        elif name == "ELEMENT":
            self._elements(keyword)
        elif name in ("NSET", "ELSET"):
            self._set(keyword)
        elif name == "SURFACE":
            self._surface(keyword)
        elif name.endswith("SECTION") and "MATERIAL" in options and "ELSET" in options:
            # CAE gives sections meaningless internal sets, so the material lends its name.
            cells = self._scope.groups.get(("ELSET", options["ELSET"].upper()))
            if cells and cells.is_internal:
                self._add(self._scope.group("ELSET", options["MATERIAL"]), cells.merged())
        elif name == "BOUNDARY":
            for target in set(re.findall(r"(?m)^[ \t]*(_[^,\n]*)", keyword.data.upper())):
                self.top.groups.get(("NSET", target.strip()), Group("")).is_internal = False
        elif name == "SYSTEM" and keyword.rows().values.any():
            raise MeshError("it uses a local coordinate system (*SYSTEM); export it in global coordinates")
        elif name in _GENERATORS:
            raise MeshError(f"*{name} is not supported; export it with every node and element listed")
        elif name in _JOINTS:
            self.notes["its ties, contacts and constraints are ignored: heat passes only at shared nodes"] = (
                None
            )

    def check_closed(self) -> None:
        """Refuse a file that ends inside a part or an instance."""
        if self._scope is not self.top:
            raise damaged(f"it ends inside {self._scope.name!r}")

    def _instance(self, keyword: Keyword) -> None:
        part = keyword.required("PART")
        if part.upper() not in self.parts:
            raise damaged(f"the part {part!r} is not defined")
        original, name = self.parts[part.upper()], keyword.required("NAME")
        self._count_copy(original)
        self._scope = self.instances[name.upper()] = original.copy(name)
        rows = keyword.rows()
        self._scope.placement = np.split(rows.values, rows.starts[1:])

    def _count_copy(self, part: Scope) -> None:
        items = [*part.numbers("NSET"), *part.numbers("ELSET")]
        self._items += sum(map(len, items))
        self._instanced_items += sum(map(_weight, items))
        if self._instanced_items > limits.MOST_INSTANCED_ITEMS:
            raise limits.too_large(
                f"its instances pass the limit of {limits.MOST_INSTANCED_ITEMS:,} nodes and elements",
                "export fewer instances, or coarser parts",
            )
        for group in part.groups.values():
            self._count_members(sum(_weight(members.numbers) for members in group.members) or _weight(()))

    def _count_members(self, count: int) -> None:
        self._set_members += count
        limits.check_set_members(self._set_members, self._items)

    def _add(self, group: Group, additions: Iterable[Members]) -> None:
        for members in additions:
            self._count_members(_weight(members.numbers))
            group.members.append(members)

    def _nodes(self, keyword: Keyword) -> None:
        if not keyword.options.get("SYSTEM", "R").upper().startswith("R"):
            raise MeshError("its nodes are in a local coordinate system; export it in global coordinates")
        for table in keyword.rows().tables():
            numbers, given = whole_numbers(table[:, 0]), table[:, 1:4]  # a normal may follow
            self._items += len(numbers)
            self._scope.node_numbers.append(numbers)
            self._scope.points.append(np.pad(given, ((0, 0), (0, 3 - given.shape[1]))))
            if keyword.options.get("NSET"):
                self._scope.group("NSET", keyword.options["NSET"]).members.append(Members("", numbers))

    def _elements(self, keyword: Keyword) -> None:
        name = keyword.required("TYPE").upper()
        kind = element_type(name)
        group = self._scope.group("ELSET", keyword.options["ELSET"]) if keyword.options.get("ELSET") else None
        if kind is None:
            self.notes[f"its {name} elements were left out"] = None
            return
        if "AX" in name:
            self.notes['its elements are axisymmetric: give the problem symmetry="cylindrical"'] = None
        rows, width = keyword.rows(int), 1 + kind.size
        if kind.shape == "line":  # a beam may add a node for its orientation, and a mid-node comes second
            table = rows.columns(0, width)[:, [0, 1, -1]]
        elif (
            len(rows.values) % width or not np.isin(np.arange(0, len(rows.values), width), rows.starts).all()
        ):
            raise damaged(f"some {name} elements do not have {kind.size} nodes")
        else:
            table = rows.values.reshape(-1, width)
        self._items += len(table)
        self._scope.elements.append((kind, table))
        if group:
            group.members.append(Members("", table[:, 0]))

    def _set(self, keyword: Keyword) -> None:
        kind, options = keyword.name, keyword.options
        group = self._scope.group(kind, keyword.required(kind), "INTERNAL" in options)
        instance = options.get("INSTANCE", "").upper()
        if instance and instance not in self.instances:
            raise damaged(f"the instance {options['INSTANCE']!r} is not defined")
        if kind == "NSET" and "ELSET" in options:
            for owner, numbers, _ in self._named("ELSET", options["ELSET"], instance):
                for _, table in self._owner(owner).elements:
                    if len(nodes := table[np.isin(table[:, 0], numbers), 1:].ravel()):
                        self._add(group, [Members(owner, nodes)])
        elif "GENERATE" in options:
            for line in (line for table in keyword.rows(int).tables() for line in table.tolist()):
                self._add(group, [Members(instance, self._range(kind, instance, *line[:3]))])
        else:
            self._add(group, self._listed(kind, keyword.data.replace("\n", ","), instance))

    def _range(self, kind: str, instance: str, first: int, last: int, step: int = 1) -> np.ndarray:
        step = max(step, 1)
        length = (last - first) // step
        if length < 100_000 or length < sum(map(len, defined := self._owner(instance).numbers(kind))):
            return np.arange(first, last + 1, step)
        # A range may be far wider than the mesh. The search counts, however little it finds.
        numbers = np.concatenate(defined)
        self._count_members(sum(map(_weight, defined)))
        return numbers[(first <= numbers) & (numbers <= last) & ((numbers - first) % step == 0)]

    def _surface(self, keyword: Keyword) -> None:
        name, options = keyword.required("NAME"), keyword.options
        kind = options.get("TYPE", "ELEMENT").upper()
        if options.get("COMBINE", "").upper() == "UNION":
            parts = self._listed("SURFACE", keyword.data.replace("\n", ","), "")
            self._add(self._scope.group("SURFACE", name), parts)
        elif "COMBINE" in options or "CROP" in options or kind not in ("ELEMENT", "NODE"):
            self.notes[f"its surface {name!r} was left out: only lists of faces or nodes are read"] = None
        elif kind == "NODE":
            nodes = ",".join(re.findall(r"(?m)^[^,\n]+", keyword.data))
            self._add(self._scope.group("NSET", name), self._listed("NSET", nodes, ""))
        else:
            lines = np.array(re.findall(r"(?m)^([^,\n]+),?[ \t]*(\w*)", keyword.data.upper())).reshape(-1, 2)
            group = self._scope.group("SURFACE", name)
            for face in np.unique(lines[:, 1]).tolist():
                cells = self._listed("ELSET", ",".join(lines[lines[:, 1] == face, 0]), "")
                self._add(group, (members._replace(face=face) for members in cells))

    def _listed(self, kind: str, text: str, instance: str) -> list[Members]:
        """Resolve a list of numbers and of names of other sets, either of which may name an instance."""
        if not re.search(r"[^\d\s,]", text):
            return [Members(instance, parse_numbers(text.replace(",", " ").encode(), int))]
        members = []
        numbers: dict[str, list[int]] = {}
        for entry in dict.fromkeys(fields(text.upper())):
            owner, _, number = entry.rpartition(".")
            if number.isdecimal() and (not owner or owner in self.instances):
                numbers.setdefault(owner or instance, []).append(int(number))
            else:
                members += self._named(kind, entry, instance)
        return members + [Members(owner, np.array(listed)) for owner, listed in numbers.items()]

    def _named(self, kind: str, name: str, instance: str) -> list[Members]:
        prefix, _, rest = name.upper().partition(".")
        for owner, key in ((instance, name.upper()), ("", name.upper()), (prefix, rest)):
            if (not owner or owner in self.instances) and (
                group := self._owner(owner).groups.get((kind, key))
            ):
                return [members._replace(instance=members.instance or owner) for members in group.merged()]
        raise damaged(f"the set {name!r} is used before it is defined")

    def _owner(self, instance: str) -> Scope:
        return self.instances[instance] if instance else self._scope


def _union(lists: list[np.ndarray]) -> np.ndarray:
    if len(lists) == 1:
        return lists[0]
    numbers = np.sort(np.concatenate(lists), kind="stable")  # which is quick on sorted runs
    return np.delete(numbers, np.flatnonzero(numbers[1:] == numbers[:-1]))


def _weight(numbers: Sized) -> int:
    return max(len(numbers), limits.LEAST_LIST_LENGTH)

"""A URDF file, parsed by yourdfpy once it is known to be plain and whole."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gpcl.envs.tables.decoding import read_bytes
from gpcl.errors import InputError

#: The name of each <collision> whose cylinder stands for a capsule, which PyBullet and Drake have and yourdfpy lacks.
CAPSULE = "capsule"

_USED = {"link": ("collision",), "joint": ("parent", "child", "origin", "axis", "limit", "mimic")}
_MACRO = re.compile(r"\$[{(]")


@dataclass(frozen=True)
class Document:
    """name: the robot's. links, joints: yourdfpy's records, by name. only_drawn: links with nothing but a <visual>."""

    path: Path
    name: str
    links: dict[str, Any]
    joints: dict[str, Any]
    only_drawn: tuple[str, ...]


def read_urdf(path: Path) -> Document:
    """Raises an `InputError` that says what to do about a file that is no URDF."""
    root = read_xml(path)
    elements = [element for element in root if element.tag in _USED]
    if not any(element.tag == "link" for element in elements):
        raise InputError(f"{path} has no <link>, so it is no URDF")
    only_drawn = tuple(link.get("name", "") for link in root.findall("link[visual]") if not link.findall("collision"))
    records: dict[str, dict[str, Any]] = {"link": {}, "joint": {}}
    for element in elements:
        record = _record(path, element)
        if records[element.tag].setdefault(record.name, record) is not record:
            raise InputError(f"{path} has two {element.tag}s named {record.name!r}; rename one")
    return Document(path, root.get("name") or path.stem, records["link"], records["joint"], only_drawn)


def read_xml(path: Path) -> Element:
    """The <robot> of a URDF or an SRDF. yourdfpy alone would expand entities, and read on past broken XML."""
    data = read_bytes(path)
    try:
        root = fromstring(data)
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which are never expanded: write out their values") from None
    except (ParseError, LookupError, ValueError) as error:
        if b"<xacro:" in data:
            raise _xacro(path) from None
        raise InputError(f"{path} is not well-formed XML: {error}. Correct it there, or export it again") from None
    if any("xacro" in element.tag for element in root.iter()):
        raise _xacro(path)
    if root.tag != "robot":
        raise InputError(f"{path} begins with <{root.tag}> and not <robot>: convert it to URDF")
    return root


def _record(path: Path, element: Element) -> Any:
    """One link or joint at a time, so that an error can name it. Colours and masses cannot cause one."""
    import yourdfpy

    element[:] = [child for child in element if child.tag in _USED[element.tag]]
    if any(_MACRO.search(value) for child in element.iter() for value in child.attrib.values()):
        raise _xacro(path)
    for collision in element.findall("collision"):
        collision.set("name", "")
        for shape in collision.findall("geometry/{*}capsule"):
            shape.tag = "cylinder"
            collision.set("name", CAPSULE)
    text = io.BytesIO(b'<robot name="">' + tostring(element) + b"</robot>")
    try:
        robot = yourdfpy.URDF.load(text, build_scene_graph=False, load_meshes=False).robot
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        needs = {
            "joint": "a name, a <parent>, a <child>, and three numbers in each xyz and rpy",
            "link": "a name, and in each <collision> a <geometry> with a whole box, cylinder, capsule, sphere or mesh",
        }
        problem = f"the {element.tag} {element.get('name', '')!r} cannot be read ({type(error).__name__}: {error})"
        raise InputError(f"{path}: {problem}. It needs {needs[element.tag]}") from None
    return (robot.links or robot.joints)[0]


def _xacro(path: Path) -> InputError:
    return InputError(
        f"{path} is a xacro template. Expand it, and give the result: pip install xacro; xacro {path} > robot.urdf"
    )

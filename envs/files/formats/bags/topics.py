"""Which topic of a bag is the robot's motion."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gpcl.envs.files.formats.bags.bag import Topic, open_bag, printable
from gpcl.envs.files.formats.bags.columns import TopicColumns
from gpcl.envs.files.formats.bags.layout import bag_name
from gpcl.envs.files.formats.bags.messages import JOINTS, POSES, STORES
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import check_shape
from gpcl.envs.tables.table import Table
from gpcl.errors import InputError

_MOST_LISTED = 30


def bag_table(path: Path, selection: Selection) -> Table:
    """Of the topic that the user named, or of the only one that has the robot's columns."""
    with open_bag(path) as topics:
        if not topics:
            raise InputError(f"{path} has no messages")
        wanted = selection.topic
        named = [topic for topic in topics if wanted is None or topic.name.lstrip("/") == wanted.lstrip("/")]
        if not named:
            raise InputError(f"{path} has no topic {shown(str(wanted))}; choose with topic=NAME from {_list(topics)}")
        offers = [_Offer(topic, bag_name(path), selection) for topic in named if _is_readable(topic)]
        fitting = [offer for offer in offers if offer.columns]
        if len(fitting) > 1:
            listed = _list([offer.topic for offer in fitting])
            raise InputError(f"{path} has several topics that could be meant; choose with topic=NAME from {listed}")
        if fitting and (columns := fitting[0].columns):
            return columns.table(selection)
        raise InputError(_lack(path, topics, offers, selection))


class _Offer:
    """names: the columns that a topic has. columns: its reader, if one message has all that the robot needs."""

    def __init__(self, topic: Topic, name: str, selection: Selection) -> None:
        self.topic, self.names = topic, dict[str, None]()
        self.columns: TopicColumns | None = None
        for names in _joint_sets(topic) if topic.type == JOINTS else [tuple(POSES[topic.type])]:
            self.names |= dict.fromkeys(names)
            if (columns := TopicColumns(topic, name, names)).fit(selection):
                self.columns = columns
                break


def _joint_sets(topic: Topic) -> Iterator[tuple[str, ...]]:
    """Each set of joints that a message has, once. The arm's publisher may start long after the gripper's."""
    check_shape(topic.where, topic.count, 0)
    seen = set()
    for _, message in topic.messages():
        if len(message.position) and (names := tuple(sorted(set(message.name)))) not in seen:
            seen.add(names)
            yield names


def _is_readable(topic: Topic) -> bool:
    return topic.type in (*POSES, JOINTS) and topic.encoding in STORES


def _lack(path: Path, topics: list[Topic], offers: list[_Offer], selection: Selection) -> str:
    schema = selection.schema
    needed = dict.fromkeys((*schema.required, *schema.renamed))
    spelled = ", ".join(schema.renamed.get(name) or schema.aliases.get(name, name) for name in needed)
    subject = "no topic has" if selection.topic is None else f"the topic {shown(selection.topic)} does not have"
    sentences = [f"{path}: {subject} {spelled} in one message"]
    for offer in offers[:_MOST_LISTED]:
        names = ", ".join(map(printable, islice(offer.names, _MOST_LISTED))) or "no positions"
        sentences.append(f"{printable(offer.topic.name)} has {names}")
    if offers:
        sentences.append(f"Map other names with 'columns={{{schema.required[0]}:NAME}}'")
    else:
        sentences.append(f"The types that are read are {', '.join(map(_short, (*POSES, JOINTS)))}")
    return ". ".join([*sentences, f"The bag's topics, for topic=NAME, are {_list(topics)}"])


def _list(topics: list[Topic]) -> str:
    first = sorted(topics, key=lambda topic: not _is_readable(topic))[:_MOST_LISTED]
    entries = [f"{printable(topic.name)} ({_type(topic)}, {_count(topic)})" for topic in first]
    return ", ".join(entries) + f" and {len(topics) - len(first)} more" * (len(topics) > len(first))


def _count(topic: Topic) -> str:
    return f"{topic.count:,} message{'s' * (topic.count != 1)}"


def _type(topic: Topic) -> str:
    name = _short(topic.type) if _is_readable(topic) else topic.type.replace("/msg/", "/")
    return printable(name if topic.encoding in STORES else f"{name} as {topic.encoding}")


def _short(type: str) -> str:
    return type.rpartition("/")[2]

"""For `make docs`: adapts two habits of the docstrings to Griffe's parser."""

import re

from griffe import Extension, Object


class Docstrings(Extension):
    def on_instance(self, *, obj: Object, **_: object) -> None:
        if obj.docstring:
            # It takes `Example:` for prose, and the second of `mean, variance:` for a type.
            text = obj.docstring.value.replace("Example:\n", "Examples:\n")
            obj.docstring.value = re.sub(r"(?m)(?<=^    )\w+(, \w+)+:", lambda names: names[0].replace(" ", ""), text)

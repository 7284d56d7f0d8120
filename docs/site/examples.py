"""For `make docs`: shows the docstrings' examples as code."""

from griffe import Extension, Object


class Examples(Extension):
    """Griffe looks for a session only under the plural, and takes `Example:` for prose."""

    def on_instance(self, *, obj: Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("Example:\n", "Examples:\n")

"""An extension of griffe, which reads the docstrings, so that it shows each parameter's default.

Left alone, it takes the first of `{"a", "b"}` for the default, and gives all the names of the entry
`a, b` the type and the default of the first.
"""

import re

import griffe

SECTION = re.compile(r"^Parameters\n-+\n.*?(?=^[A-Z][\w ]+\n---|\Z)", re.M | re.S)
CHOICES = re.compile(r"^(\w[\w, ]* : )\{(.*)\}", re.M)
SEVERAL = re.compile(r"^(\w+(?:, \**\w+)+)((?: :.*)?(?:\n +.*)*)$", re.M)


def one_entry_each(section: re.Match[str]) -> str:
    text = CHOICES.sub(r"\1one of \2", section[0])
    text = SEVERAL.sub(lambda e: "\n".join(name + e[2] for name in e[1].split(", ")), text)
    return text.replace(" : optional\n", "\n")


class Parameters(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = SECTION.sub(one_entry_each, obj.docstring.value)

"""For the API reference: a docstring's example, which ends it, is shown as code."""

from typing import Any

import griffe


class FenceExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and ">>> " in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace(">>> ", "```pycon\n>>> ", 1) + "\n```"

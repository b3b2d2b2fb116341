"""Keeps out of the website's reference the members that only our own packages use. mkdocs.yml names this file."""

import griffe


class HideSharedMembers(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        for name, member in list(cls.members.items()):
            if not member.is_alias and member.docstring and member.docstring.value.startswith("Not public."):
                del cls.members[name]

"""Prints docs/reference.md, from the declarations of the apps and behaviours."""

from collections.abc import Iterable

from findfix.helm.bhv_file import BEHAVIORS
from findfix.messages.message import Variable
from findfix.moos import helptext
from findfix.moos.registry import APPS
from findfix.params import parameters

INTRO = """# Reference

Made by `python scripts/reference.py > docs/reference.md`; a test keeps it current. Keys may be
written in any letter case, with or without underscores. A global key may also stand outside the
app's block.
"""


def cell(text: str) -> str:
    return text.replace("|", "\\|")


def section(
    title: str,
    owner: type,
    config_class: type,
    reads: Iterable[Variable],
    posts: Iterable[Variable],
) -> str:
    lines = [f"### {title}\n\n{helptext.synopsis(owner)}\n"]
    for label, variables in (("Reads", reads), ("Posts", posts)):
        if names := ", ".join(f"`{variable.name}`" for variable in variables):
            lines.append(f"{label} {names}.\n")
    lines += ["| Key | Default | Meaning |", "|---|---|---|"]
    for p in parameters(config_class).values():
        default = "required" if p.required else f"`{p.default_text}`" if p.default_text else "unset"
        notes = [p.doc, "Global." * p.is_global, f"Example: `{p.example}`." * bool(p.example)]
        meaning = cell(" ".join(filter(None, notes)))
        lines.append(f"| `{helptext.spelling(p)}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parts, variables = [INTRO, "## Apps\n"], set()
    for name, app in APPS.items():
        reads, posts = helptext.subscribed(app), helptext.published(app)
        parts.append(section(name, app, app.config_class, reads, posts))
        variables |= {*reads, *posts}
    parts.append("## Behaviours\n")
    for name, owner in BEHAVIORS.items():
        parts.append(section(name, owner, owner.config_class, owner.subscribes, owner.publishes))
        variables |= {*owner.subscribes, *owner.publishes}
    parts.append("## Variables\n\n| Variable | Meaning | Example |\n|---|---|---|")
    parts += [
        f"| `{variable.name}` | {cell(variable.doc)} | `{cell(variable.example)}` |"
        for variable in sorted(variables, key=lambda variable: variable.name)
    ]
    print("\n".join(parts))


if __name__ == "__main__":
    main()

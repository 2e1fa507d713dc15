"""Write api.md from the docstrings: ``python docs/build_api.py``."""

import inspect
import re
import textwrap
from pathlib import Path

import sk_pso

OPENING = """\
# API reference

This page is built from the docstrings by `python docs/build_api.py`. Names that it does not list
are private.

## Methods

`sk_pso.METHODS` maps each name to its callable. `clpso_ls` is another name for `clpso_bfgs`. All
methods take the arguments of `auto_pso`; the later entries list only a method's own options."""


def sections(thing):
    """Return the summary of a NumPy-style docstring, and its sections by title."""
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return summary.strip(), dict(zip(rest[::2], rest[1::2]))


def entries(section):
    return [entry.strip() for entry in re.split(r"\n(?=\S)", section.strip())]


def as_markdown(title, section):
    if title == "Examples":
        return f"```pycon\n{section.strip()}\n```"
    items = []
    for entry in entries(section):
        head, _, body = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        item = f"`{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(body.split())}" * bool(body)
        items.append(textwrap.fill(item, 100, initial_indent="- ", subsequent_indent="  "))
    return f"**{title}**\n\n" + "\n".join(items)


def describe(heading, thing):
    summary, parts = sections(thing)
    return [heading, summary, *(as_markdown(*part) for part in parts.items())]


def render():
    blocks = [OPENING, *describe("### auto_pso", sk_pso.auto_pso)]
    common = entries(sections(sk_pso.auto_pso)[1]["Parameters"])
    for name, method in sorted(sk_pso.METHODS.items()):
        if name not in ("auto_pso", "clpso_ls"):
            summary, parts = sections(method)
            own = [entry for entry in entries(parts["Parameters"]) if entry not in common]
            blocks += [f"### {name}", summary.split("\n\nPass it as")[0]]
            blocks.append(as_markdown("Options", "\n".join(own)))
    blocks += describe("## hybrid", sk_pso.hybrid) + describe("## Optimizer", sk_pso.Optimizer)
    for name in ("ask", "tell", "done", "result"):
        blocks.append(f"`{name}`: {inspect.getdoc(getattr(sk_pso.Optimizer, name))}")
    for name in ("PSOSearchCV", "PSOSampler"):
        blocks += describe(f"## {name}", getattr(sk_pso, name))
    for name in sk_pso.plot.__all__:
        blocks += describe(f"## plot.{name}", getattr(sk_pso.plot, name))
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(blocks)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(render(), encoding="utf-8")

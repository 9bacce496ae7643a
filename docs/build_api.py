"""Write api.md from the docstrings. The tests check that it is up to date."""

import inspect
import re
from pathlib import Path

import xsurrogate as xs

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Built from the docstrings by `python docs/build_api.py`. A function whose first argument is a map or
a result is also a method: `xs.msr(da, ...)` is `da.surrogate.msr(...)`, and `xs.association_test`
is `da.surrogate.test`.
"""
_BASES = (xs.nulls.NullModel, xs.nulls.Sampler)


def _signature(name: str, thing: object) -> str:
    found = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return f"{name}{found.replace(parameters=bare, return_annotation=found.empty)}"


def _markdown(docstring: str) -> str:
    """Turn numpydoc's sections into headings, and their entries into lists."""
    text = docstring.replace("``", "`")
    about, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", text)
    parts = [about]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = f"```text\n{body}\n```"
        elif title not in ("References", "Notes"):
            entries = (entry.partition("\n") for entry in re.split(r"\n(?=\S)", body))
            body = "\n".join(
                f"- `{head}` {' '.join(rest.split())}".rstrip() for head, _, rest in entries
            )
        parts.append(f"**{title}**\n\n{body}")
    return "\n\n".join(parts)


def _entry(name: str, thing: object) -> str:
    docstring = inspect.getdoc(thing) or ""
    if inspect.isclass(thing) and thing in xs.nulls.REGISTRY.values():
        docstring = f"The options of [`{thing.name}`](#{thing.name}), to pass as `method=`."
    takes_arguments = thing not in (*_BASES, xs.SurrogateWarning)
    call = f"```text\n{_signature(name, thing)}\n```\n\n" if takes_arguments else ""
    text = f"## {name}\n\n{call}{_markdown(docstring)}\n"
    for method in filter(inspect.isfunction, vars(thing).values()) if thing in _BASES else ():
        heading = _signature(method.__name__, method)
        text += f"\n### `{heading}`\n\n{_markdown(inspect.getdoc(method))}\n"
    return text


def reference() -> str:
    """Return the whole page."""
    public = {name: getattr(xs, name) for name in sorted(xs.__all__, key=str.lower)}
    public |= {f"nulls.{name}": getattr(xs.nulls, name) for name in sorted(xs.nulls.__all__)}
    public = {name: thing for name, thing in public.items() if callable(thing)}
    contents = " · ".join(f"[{name}](#{name.lower().replace('.', '')})" for name in public)
    return "\n".join([INTRODUCTION, f"{contents}\n", *map(_entry, public, public.values())])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

"""Writes docs/api.md from the public names' source. Run as `python -m tests.docs.api_page`.

It reads the syntax tree, so that a signature keeps the type aliases it was written with.
"""

import ast
import inspect
import textwrap

import freshslot
from freshslot.agents import radios
from tests.support import ROOT

PAGE = ROOT / "docs" / "api.md"

_WIDTH = 96
_HEAD = """# API reference

`make docs` generates this page from the docstrings. [The Python API](python.md) groups these names
by job, and says what `ScenarioLike`, `TableLike` and `PolicyLike` stand for.
"""


def page_text():
    parts = [_HEAD]
    for module in (freshslot, radios):
        parts.append(f"## {module.__name__}\n")
        for name in sorted(module.__all__, key=str.casefold):
            parts += [f"### {name}\n", *_describe(name, getattr(module, name))]
    return "\n".join(parts)


def _describe(name, value):
    if not (inspect.isclass(value) or inspect.isfunction(value)):
        members = getattr(value, "__args__", None)
        shown = " | ".join(each.__name__ for each in members) if members else repr(value)
        return [_block([f"{name} = {shown}"])]
    (node,) = ast.parse(inspect.getsource(value)).body
    node = _Readable(vars(inspect.getmodule(value))).visit(node)
    lines = _class(node) if isinstance(node, ast.ClassDef) else _signature(node)
    return [_block(lines), f"{ast.get_docstring(node) or ''}\n"]


def _block(lines):
    return "\n".join(["```text", *lines, "```\n"])


def _class(node):
    bases = ", ".join(filter(_is_public, map(ast.unparse, node.bases)))
    lines = [f"class {node.name}" + (f"({bases})" if bases else "")]
    for member, following in zip(node.body, [*node.body[1:], None], strict=True):
        if isinstance(member, ast.FunctionDef):
            if not _is_public(member.name):
                continue
            shown, remark = _signature(member), ast.get_docstring(member)
        elif isinstance(member, ast.AnnAssign | ast.Assign):
            shown = [ast.unparse(member)]
            if not _is_public(shown[0]) or shown[0].startswith("model_config"):
                continue
            remark = following.value.value if isinstance(following, ast.Expr) else None
        else:
            continue
        remarks = textwrap.wrap(" ".join((remark or "").split()), _WIDTH - 8)
        lines += [f"    {line}" for line in (*shown, *(f"    {each}" for each in remarks))]
    return lines


def _signature(node):
    result = f" -> {ast.unparse(node.returns)}"
    if "property" in map(ast.unparse, node.decorator_list):
        return [f"{node.name}: {ast.unparse(node.returns)}"]
    given, arguments = node.args, []
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    arguments += map(_argument, given.args, defaults)
    if given.vararg or given.kwonlyargs:
        arguments.append(f"*{ast.unparse(given.vararg)}" if given.vararg else "*")
    arguments += map(_argument, given.kwonlyargs, given.kw_defaults)
    if given.kwarg:
        arguments.append(f"**{ast.unparse(given.kwarg)}")
    arguments = [each for each in arguments if each not in ("self", "cls")]
    line = f"{node.name}({', '.join(arguments)}){result}"
    if len(line) <= _WIDTH:
        return [line]
    return [f"{node.name}(", *(f"    {each}," for each in arguments), f"){result}"]


def _argument(argument, default):
    return ast.unparse(argument) + ("" if default is None else f" = {ast.unparse(default)}")


def _is_public(name):
    return name == "__init__" or not name.startswith("_")


class _Readable(ast.NodeTransformer):
    """Gives constants their values, and leaves out the validators of an `Annotated` type."""

    def __init__(self, namespace):
        self._namespace = namespace

    def visit_Subscript(self, node):
        self.generic_visit(node)
        return node.slice.elts[0] if ast.unparse(node.value) == "Annotated" else node

    def visit_Name(self, node):
        module, _, name = ast.unparse(node).rpartition(".")
        scope = getattr(self._namespace.get(module), "__dict__", {}) if module else self._namespace
        if isinstance(node.ctx, ast.Load) and isinstance(
            scope.get(name), int | float | str | tuple
        ):
            return ast.Name(repr(scope[name]))
        return node

    def visit_Attribute(self, node):
        return self.visit_Name(node)


if __name__ == "__main__":
    PAGE.write_text(page_text())

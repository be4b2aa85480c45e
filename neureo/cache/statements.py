"""A module's source as its top-level statements: what each one binds, what it uses, and what it says.

Nothing is imported or run. Comments, docstrings, the descriptions of settings, layout and the annotations of functions
are left out, since they change no result.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from importlib.util import resolve_name
from typing import Any, NamedTuple

import xxhash

Dotted = tuple[str, ...]  # a module, and then names in it

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_REGISTERING = ("register", "overload")  # what has such a decorator is called without being named


class Content(NamedTuple):
    digest: str
    names: set[Dotted]  # those that it reads from its module, each with the attributes that follow it
    imported: list[Dotted]  # what it imports itself, as a function may


class Statement:
    def __init__(self, node: ast.stmt, package: str) -> None:
        self._node, self._package = node, package

    @cached_property
    def content(self) -> Content:
        scan, scope = _Scan(self._package), _Scope(set(), set())
        scan.visit(self._node, scope)
        return Content(xxhash.xxh3_64_hexdigest(repr(scan.tokens).encode()), scope.read, scan.imported)


class Source:
    def __init__(self, text: bytes, package: str) -> None:
        """`package` is where relative imports start."""
        self.statements: list[Statement] = []
        self.definitions: dict[str, list[Statement]] = defaultdict(list)
        self.imports: dict[str, list[Dotted]] = defaultdict(list)  # by the name that they get here, or `*`
        self.effects: list[Statement] = []  # those that do more than bind a name
        self._package = package
        self._add(ast.parse(text).body)

    def _add(self, nodes: Iterable[ast.stmt]) -> None:
        for node in nodes:
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name, target in _imports(node, self._package):
                    # `import a.b` binds `a`
                    self.imports[name].append((name,) if _binds_package(node, target) else target)
            elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
                self._add([*node.body, *node.orelse])  # a lazy package names its exports here
            elif not _is_docstring(node):
                self.statements.append(statement := Statement(node, self._package))
                for name in _bound_names([node]):
                    self.definitions[name].append(statement)
                if _has_effects(node):
                    self.effects.append(statement)


def _binds_package(node: ast.stmt, target: Dotted) -> bool:
    return isinstance(node, ast.Import) and any(alias.name == target[0] and not alias.asname for alias in node.names)


def _has_effects(node: ast.stmt) -> bool:
    match node:
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
            return any(word in ast.unparse(decorator) for decorator in node.decorator_list for word in _REGISTERING)
        case ast.Assign(targets=targets):
            return any(isinstance(part, ast.Attribute | ast.Subscript) for own in targets for part in ast.walk(own))
        case ast.AnnAssign(target=ast.Name()):
            return False
        case ast.If(test=test):
            return ast.unparse(test) != "__name__ == '__main__'"
    return True


def _imports(node: ast.AST, package: str) -> Iterator[tuple[str, Dotted]]:
    if isinstance(node, ast.Import):
        for alias in node.names:
            yield alias.asname or alias.name.partition(".")[0], (alias.name,)
    elif isinstance(node, ast.ImportFrom) and (package or not node.level):
        module = resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names:
            yield alias.asname or alias.name, (module,) if alias.name == "*" else (module, alias.name)


class _Scope(NamedTuple):
    read: set[Dotted]
    bound: set[str]


class _Scan:
    """One walk over a statement. It minds scopes, since an argument often has the name of a function beside it."""

    def __init__(self, package: str) -> None:
        self.tokens: list[Any] = []
        self.imported: list[Dotted] = []
        self._package = package
        self._global: set[str] = set()

    def visit(self, value: Any, scope: _Scope) -> None:
        if isinstance(value, list):
            for item in value:
                if not _is_docstring(item):
                    self.visit(item, scope)
            self.tokens.append("]")
        elif not isinstance(value, ast.AST):
            self.tokens.append(value)
        elif dotted := _dotted(value):
            self.tokens.append(dotted)
            if len(dotted) == 1 and isinstance(getattr(value, "ctx", None), ast.Store):
                scope.bound.add(dotted[0])
            else:
                scope.read.add(dotted)
        else:
            self.tokens.append(type(value).__name__)
            self._visit_node(value, scope)

    def _visit_node(self, node: ast.AST, scope: _Scope) -> None:
        inner = scope
        if isinstance(node, _FUNCTIONS):
            inner = _Scope(set(), {part.arg for part in ast.iter_child_nodes(node.args) if isinstance(part, ast.arg)})
        elif isinstance(node, _COMPREHENSIONS):
            inner = _Scope(set(), set())
            self.visit(node.generators[0].iter, scope)
        elif isinstance(node, ast.Global):
            self._global.update(node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            self.imported += [target for _, target in _imports(node, self._package)]
        elif isinstance(node, ast.Call) and _dotted(node.func) == ("Field",):
            node = ast.Call(node.func, node.args, [given for given in node.keywords if given.arg != "description"])
        for field in node._fields:
            if field != "returns" and not (field == "annotation" and isinstance(node, ast.arg)):
                is_outside = isinstance(node, _FUNCTIONS) and field != "body"  # as defaults and decorators are
                self.visit(getattr(node, field), scope if is_outside else inner)
        if inner is not scope:
            own = inner.bound - self._global
            scope.read.update(name for name in inner.read if name[0] not in own)


def _dotted(node: Any) -> Dotted:
    if isinstance(node, ast.Attribute) and (start := _dotted(node.value)):
        return *start, node.attr
    return (node.id,) if isinstance(node, ast.Name) else ()


def _bound_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The names that these nodes bind in their own scope."""
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif not isinstance(node, (ast.Lambda, *_COMPREHENSIONS)):
            yield from _bound_names(ast.iter_child_nodes(node))


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)

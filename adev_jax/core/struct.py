"""A base class that makes its subclasses pytrees."""

from typing import Any, ClassVar, Self

import jax


class Struct:
    """A pytree whose children are its attributes, except for those named in `static`."""

    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Any]:
        names = tuple(name for name in vars(self) if name not in self.static)
        fixed = tuple((name, x) for name, x in vars(self).items() if name in self.static)
        return [vars(self)[name] for name in names], (names, fixed)

    @classmethod
    def _unflatten(cls, layout: Any, children: Any) -> Self:
        names, fixed = layout
        self = object.__new__(cls)
        vars(self).update(zip(names, children, strict=True), **dict(fixed))
        return self

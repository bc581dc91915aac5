"""Terms that a product gained after its release, whose names a user's subclass may already use for its own ends.

Such a subclass keeps its own field, property or constant, and the product's payoff takes the term at its default.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import attrs

Product = TypeVar("Product", bound=type)


def later_terms(*names: str) -> Callable[[Product], Product]:
    """Mark fields of a product as added since its release. Its payoff must read them with `built_in`."""

    def mark(product: Any) -> Any:
        def note_own_names(subclass: Any, /, **options: Any) -> None:
            super(product, subclass).__init_subclass__(**options)
            for name in names:
                _note_if_own(subclass, product, name)

        product.__init_subclass__ = classmethod(note_own_names)
        product._defaults_of_taken_terms = {}
        return product

    return mark


def built_in(contract: Any, name: str) -> Any:
    """Return a later term as the product means it: its default, if a subclass has taken the name."""
    defaults = type(contract)._defaults_of_taken_terms
    if name not in defaults:
        return getattr(contract, name)
    warnings.warn(
        f"{type(contract).__name__} has a {name} of its own, so the built-in term of that name stays at "
        f"{defaults[name]!r}. Rename yours, or remove it and pass the built-in one to the constructor",
        stacklevel=2,
    )
    return defaults[name]


def _note_if_own(subclass: Any, product: Any, name: str) -> None:
    """Record that a subclass or one of its mixins declares the name, and keep what is not a field from being lost."""
    for kind in subclass.__mro__:
        if kind in product.__mro__:
            continue
        annotation = inspect.get_annotations(kind).get(name)
        stored_as = f"_own_{name}"  # attrs drops a class attribute that is named like an inherited field.
        if annotation is None and name not in vars(kind) and stored_as not in vars(kind):
            continue
        default = attrs.fields_dict(product)[name].default
        subclass._defaults_of_taken_terms = {**subclass._defaults_of_taken_terms, name: default}
        own = vars(kind).get(stored_as, vars(kind).get(name))
        is_annotated_field = annotation is not None and "ClassVar" not in str(annotation)
        if not (is_annotated_field or isinstance(own, type(attrs.field())) or inspect.ismemberdescriptor(own)):
            setattr(subclass, stored_as, property(own.func) if isinstance(own, functools.cached_property) else own)
            setattr(subclass, name, property(lambda self, at=stored_as: getattr(self, at), _ignore))  # type: ignore[misc]
        return


def _ignore(contract: object, value: object) -> None:
    """Let the product's constructor set the field to no effect."""

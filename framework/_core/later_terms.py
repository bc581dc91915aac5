"""Names that a class gained after its release, which a user's subclass may already use for its own ends.

The subclass keeps what it put under such a name. We read the name with `built_in`, which warns and gives our meaning:

| We have | The subclass has | `built_in` gives |
|---|---|---|
| A method | Anything that cannot be called as ours is | Our method |
| A field | A constant, a property or a method | The field's default |
| A field | A field | The default, unless ours is one of `redeclarable_terms` and can hold the value |
| A field | An attribute set by its constructor | The default, unless it is set after ours and ours can hold it |

A `common` term has a name that users are likely to have. Theirs is never taken for it.
"""

import functools
import inspect
import types
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import attrs

from framework._core.parameter import HiddenField, default_of

Product = TypeVar("Product", bound=type)

_OWN = "_own_"
"""What a subclass has of its own is kept under this prefix, out of the field's way."""

_CONSTRUCTORS = ("__init__", "__attrs_pre_init__", "__attrs_post_init__")


class _Term(NamedTuple):
    """A field that a class gained."""

    product: type
    name: str
    is_redeclarable: bool = False
    is_common: bool = False

    @property
    def field(self) -> "attrs.Attribute[Any]":
        return attrs.fields_dict(self.product)[self.name]

    def can_hold(self, owner: object, value: object) -> bool:
        """Say whether the product's own constructor would take a value, beside the owner's other terms."""
        terms = {name: getattr(owner, name, None) for name in attrs.fields_dict(self.product)}
        converter: Any = self.field.converter
        try:
            if isinstance(converter, attrs.Converter):
                value = converter.converter(value, self.field)  # type: ignore[attr-defined]
            elif converter is not None:
                value = converter(value)
            if self.field.validator is not None:
                self.field.validator(types.SimpleNamespace(**terms | {self.name: value}), self.field, value)
        except (TypeError, ValueError):
            return False
        return True


def later_terms(*names: str, common: bool = False) -> Callable[[Product], Product]:
    """Mark fields of a product as added since its release. Its payoff must read them with `built_in`.

    Give `common=True` if users are likely to have those names for something else. A policy file then fills such a field
    only if `columns=` asks for it, and a subclass's attribute of its name is never taken for it.
    """
    return lambda product: _marked(product, [_Term(product, name, is_common=common) for name in names])


def redeclarable_terms(*names: str) -> Callable[[Product], Product]:
    """Mark later fields that were released unmarked, so that a subclass may have declared them again and meant ours."""
    return lambda product: _marked(product, [_Term(product, name, is_redeclarable=True) for name in names])


def built_in(contract: Any, name: str) -> Any:
    """Return a later term or method as its class means it, even if a subclass has taken the name for its own ends."""
    taken = getattr(contract, "_taken_terms", None)
    if taken and name in taken:
        return _term(contract, taken[name])
    member = getattr(contract, name)
    kind: type = type(contract)
    methods = _methods(kind, name)
    if not methods or _can_replace(member, methods[-1]):
        return member
    ours = methods[-1]
    _warn(contract, name, f"is not used as the method {ours.__qualname__}", "Rename yours, or make it override that")
    inherited = (types.MethodType(method, contract) for method in methods)
    return next(method for method in inherited if _can_replace(method, ours))


def has_gained(kind: type, name: str) -> bool:
    """Say whether a class or one of its bases was released without a field."""
    return name in _later_terms_of(kind)


def is_found_by_heading(kind: type, name: str) -> bool:
    """Say whether a column of a policy file fills a field just by having its name. A subclass's own always is."""
    is_common = has_gained(kind, name) and _later_terms_of(kind)[name].is_common
    return not is_common or is_declared_again(kind, name)


def is_declared_again(kind: type, name: str) -> bool:
    """Say whether a subclass has a field of its own under a later term's name."""
    if not has_gained(kind, name):
        return False
    ours = _later_terms_of(kind)[name].product.__mro__
    return any(_has_own_field(base, name) for base in kind.__mro__ if base not in ours)


def _has_own_field(kind: type, name: str) -> bool:
    return any(field.name == name and not field.inherited for field in vars(kind).get("__attrs_attrs__", ()))


def is_a_method_in_its_place(term: object) -> bool:
    """Say whether what a field seems to hold is a subclass's method of that name."""
    return isinstance(term, _OwnMethod)


def is_taken(owner: Any, name: str) -> bool:
    """Say whether a subclass keeps something else under a later term's name, so that the term cannot be given."""
    return built_in(owner, name) is not getattr(owner, name)


def holds_a_field(member: object) -> bool:
    """Say whether a member of a class does no more than hold a field's value."""
    return inspect.ismemberdescriptor(member) or isinstance(member, _SetByConstructor)


def _term(owner: Any, term: _Term) -> Any:
    value = getattr(owner, term.name)
    holder = inspect.getattr_static(type(owner), term.name, None)
    if isinstance(holder, _SetByConstructor):
        if not holder.hides(owner):
            return value
        is_ours = holder.own(owner)[1]
    else:
        is_ours = term.is_redeclarable and not isinstance(holder, HiddenField) and term.can_hold(owner, value)
    remedy = "Rename yours, or remove it and pass the built-in one to the constructor"
    if is_ours:
        _warn(owner, term.name, "is taken for the built-in term of that name, and acts as that does", remedy)
        return value
    default = default_of(term.field, owner)
    _warn(owner, term.name, f"leaves the built-in term of that name at {default!r}", remedy)
    return default


def _warn(owner: object, name: str, effect: str, remedy: str) -> None:
    warnings.warn(f"{type(owner).__name__} has a {name} of its own, which {effect}. {remedy}", stacklevel=2)


@functools.lru_cache(maxsize=1024)
def _methods(kind: type, name: str) -> tuple[Callable[..., Any], ...]:
    """Return each definition of a method, from the class down to the base that first had it. A field has none."""
    members = [vars(base)[name] for base in kind.__mro__ if name in vars(base)]
    return tuple(filter(inspect.isfunction, members))


def _can_replace(member: Any, method: Callable[..., Any]) -> bool:
    """Say whether an object's member can be called as one of its base's methods is."""
    arguments = method.__code__.co_argcount
    if inspect.ismethod(member):
        return _method_takes(member.__func__, arguments)
    return _takes(member, arguments - 1)


def _takes(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # It is written in C, and does not say.
        pass
    return True


_method_takes = functools.lru_cache(maxsize=1024)(_takes)


def _marked(product: Any, terms: list[_Term]) -> Any:
    earlier = vars(product).get("__init_subclass__")
    product._later_terms = {**_later_terms_of(product), **{term.name: term for term in terms}}

    def note_own_names(subclass: Any, /, **options: Any) -> None:
        if earlier is None:
            super(product, subclass).__init_subclass__(**options)
        else:
            earlier.__func__(subclass, **options)
        taken = dict(getattr(subclass, "_taken_terms", {}))
        for term in terms:
            taken.pop(term.name, None)  # attrs builds a class twice, and its draft has room for any attribute.
            if term.is_common:
                _make_way_for_alias(subclass, term)
            if _declares(subclass, term) or _may_set(subclass, term):
                taken[term.name] = term
        subclass._taken_terms = taken

    product.__init_subclass__ = classmethod(note_own_names)
    return product


def _later_terms_of(kind: type) -> Mapping[str, _Term]:
    return getattr(kind, "_later_terms", {})


def _make_way_for_alias(subclass: Any, term: _Term) -> None:
    """Take a term out of the constructor if a subclass has another field, such as `_premium`, with its argument."""
    annotations = inspect.get_annotations(subclass)
    declared = {name: each for name, each in vars(subclass).items() if isinstance(each, type(attrs.field()))}
    arguments = {name: name.lstrip("_") for name, each in annotations.items() if "ClassVar" not in str(each)}
    arguments |= {name: each.init and (each.alias or name.lstrip("_")) for name, each in declared.items()}
    if term.name in arguments.values() and term.name not in arguments and "__attrs_attrs__" not in vars(subclass):
        setattr(subclass, term.name, attrs.field(default=term.field.default, init=False))
        if annotations:
            subclass.__annotations__ = annotations | {term.name: Any}


def uncover_own_fields(subclass: type) -> None:
    """A subclass without slots keeps its fields in its dictionary, where our slot of the same name would hide one."""
    for name in _later_terms_of(subclass):
        if _has_own_field(subclass, name) and name not in vars(subclass):
            setattr(subclass, name, attrs.NOTHING)


def _declares(subclass: Any, term: _Term) -> bool:
    """Say whether a subclass or one of its mixins declares the name, and keep what is not a field from being lost."""
    name = term.name
    stored_as = _OWN + name  # attrs drops a class attribute that is named like an inherited field.
    for kind in subclass.__mro__:
        members = {key: each for key, each in vars(kind).items() if not isinstance(each, _SetByConstructor)}
        annotation = inspect.get_annotations(kind).get(name)
        if kind in term.product.__mro__ or (annotation is None and name not in members and stored_as not in members):
            continue
        own = members.get(stored_as, members.get(name))
        is_annotated_field = annotation is not None and "ClassVar" not in str(annotation)
        is_a_field = is_annotated_field or isinstance(own, type(attrs.field())) or _has_own_field(kind, name)
        if not (is_a_field or inspect.ismemberdescriptor(own)):
            setattr(subclass, stored_as, property(own.func) if isinstance(own, functools.cached_property) else own)
            setattr(subclass, name, _Declared(name))
        return True
    return False


def _may_set(subclass: Any, term: _Term) -> bool:
    """Say whether a subclass has a constructor of its own and room for attributes, and if so watch what it sets."""
    own_classes = [kind for kind in subclass.__mro__ if kind not in term.product.__mro__]
    if not (subclass.__dictoffset__ and any(name in vars(kind) for kind in own_classes for name in _CONSTRUCTORS)):
        return False
    setattr(subclass, term.name, _SetByConstructor(term))
    if subclass.__reduce_ex__ is object.__reduce_ex__ and subclass.__reduce__ is object.__reduce__:
        subclass.__reduce__ = _reduced
    return True


def _reduced(owner: Any) -> tuple[Any, ...]:
    """Pickle or copy an object with its own attributes of later names. attrs would keep its fields alone."""
    state = owner.__getstate__()
    own = {name: each for name, each in getattr(owner, "__dict__", {}).items() if name.startswith(_OWN)}
    return _blank, (type(owner), own), state


def _blank(kind: type, own: dict[str, Any]) -> Any:
    owner: Any = object.__new__(kind)
    for name, each in own.items():
        vars(owner)[name] = each
    return owner


@attrs.frozen
class _OwnMethod:
    """A method in a field's place. Unlike a bound method, it lets attrs find two alike objects equal."""

    name: str
    _method: Any = attrs.field(eq=False, repr=False)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._method(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._method.__self__, self.name)


class _Declared(HiddenField):
    """Gives a subclass's constant, property or method, and lets the product's constructor set it to no effect."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stored_as = _OWN + name

    def __get__(self, owner: object, kind: type) -> Any:
        own = getattr(kind if owner is None else owner, self._stored_as)
        return _OwnMethod(self._name, own) if inspect.ismethod(own) and own.__self__ is owner else own

    def __set__(self, owner: object, value: object) -> None:
        pass


class _SetByConstructor(HiddenField):
    """Tells a subclass's attribute from the field: the product sets a field once, and after its first field."""

    def __init__(self, term: _Term) -> None:
        self._term = term
        self._stored_as = _OWN + term.name

    @property
    def _slot(self) -> Any:
        return inspect.getattr_static(self._term.product, self._term.name)

    def hides(self, owner: object) -> bool:
        if self._term.name in vars(owner):  # It was put straight into the dictionary.
            vars(owner)[self._stored_as] = vars(owner).pop(self._term.name), False
        return self._stored_as in vars(owner)

    def own(self, owner: object) -> Any:
        """Return the subclass's value, and whether it serves as the built-in term too."""
        return vars(owner)[self._stored_as]

    def __get__(self, owner: object, kind: type) -> Any:
        if owner is None:
            return self
        if self.hides(owner):
            return self.own(owner)[0]
        try:
            return self._slot.__get__(owner)
        except AttributeError:  # Its constructor sets the fields that it knows of, and does not call ours.
            return default_of(self._term.field, owner)

    def __set__(self, owner: Any, value: object) -> None:
        first_field = attrs.fields(type(owner))[0].name
        if first_field != self._term.name and not hasattr(owner, first_field):
            vars(owner)[self._stored_as] = value, False
            return
        try:
            self._slot.__get__(owner)
        except AttributeError:
            self._slot.__set__(owner, value)
        else:
            vars(owner)[self._stored_as] = value, not self._term.is_common and self._term.can_hold(owner, value)

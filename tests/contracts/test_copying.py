"""A user can copy any product into a package of their own: a module, or a folder of them."""

import importlib
import inspect
import sys
from pathlib import Path

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import contracts
from framework import Contract, Policy, SimulationPricer, Unsupported
from framework.testing import instances
from tests.testing.subjects import CONTRACTS

HOME = Path(contracts.__file__).parent
PRODUCTS = sorted(path.stem for path in HOME.glob("_[a-z]*"))


@pytest.fixture
def copied(tmp_path, monkeypatch, request):
    """Copy a product, and return its modules. Formulas that the copy registers are taken off again afterwards."""
    name = request.param
    sources = [HOME / f"{name}.py"] if (HOME / f"{name}.py").exists() else sorted((HOME / name).glob("*.py"))
    for source in sources:
        text = source.read_text(encoding="utf-8").replace(f"contracts.{name}", f"mine.{name}")
        assert "contracts._" not in text and "framework._" not in text
        target = tmp_path / "mine" / source.relative_to(HOME)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    for kind in CONTRACTS:
        if "_formulas" in vars(kind):
            monkeypatch.setattr(kind, "_formulas", kind._formulas)
    names = [".".join(("mine", *source.relative_to(HOME).with_suffix("").parts)) for source in sources]
    yield [importlib.import_module(each.removesuffix(".__init__")) for each in names]
    for each in [each for each in sys.modules if each.partition(".")[0] == "mine"]:
        del sys.modules[each]


def strategy_for(subject):
    if inspect.isclass(subject):
        return instances(subject)
    return subject if isinstance(subject, st.SearchStrategy) else st.just(subject)


def rebuilt(value, classes):
    """Return a value made of the copied classes."""
    if type(value) is tuple:
        return tuple(rebuilt(item, classes) for item in value)
    if type(value) is Policy:
        return attrs.evolve(value, contract=rebuilt(value.contract, classes))
    if type(value).__name__ not in classes or not attrs.has(type(value)):
        return value
    terms = {field.alias: rebuilt(getattr(value, field.name), classes) for field in attrs.fields(type(value))}
    return classes[type(value).__name__](**terms)


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("copied", PRODUCTS, indirect=True)
def test_a_copy_imports_and_prices_as_the_original_does(copied):
    classes = {
        name: item
        for module in copied
        for name, item in vars(module).items()
        if inspect.isclass(item) and item.__module__ == module.__name__
    }
    pricer = SimulationPricer(paths=256, control_variates=False)

    def compare(original, basis):
        copy = rebuilt(original, classes)
        assert isinstance(copy, Contract) and not isinstance(copy, type(original))
        try:
            expected = pricer.price(original, basis).parts
        except Unsupported:  # An indexed annuity may be drawn with a market that has no index.
            return
        assert pricer.price(copy, basis).parts == pytest.approx(expected, rel=1e-12)
        priced.add(type(original))

    kinds, priced = {kind for kind in CONTRACTS if kind.__name__ in classes}, set()
    for kind in kinds:
        settings(max_examples=3)(given(*map(strategy_for, CONTRACTS[kind]))(compare))()
    assert priced == kinds

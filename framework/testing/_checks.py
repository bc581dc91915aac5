"""The kit's entry points."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import hypothesis
from hypothesis import strategies as st

from framework._core.extras import need
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer
from framework.mortality._model import MortalityModel
from framework.testing import _claim_rules, _contract_rules, _market_rules, _mortality_rules, _pricer_rules, _risk_rules
from framework.testing._harness import Check, Report, leaving_no_files, run_checks
from framework.testing._probes import REFERENCES, HullWhite
from framework.testing._strategies import instances

_KINDS: dict[type, tuple[str, Sequence[Callable[..., None]]]] = {
    Contract: ("contract", (*_contract_rules.RULES, *_risk_rules.RULES, *_claim_rules.RULES)),
    Market: ("market", _market_rules.RULES),
    MortalityModel: ("mortality", _mortality_rules.RULES),
    Pricer: ("pricer", _pricer_rules.RULES),
}
_EXAMPLES = 6
_DEAR_RULES = (_risk_rules.risks_agree, _contract_rules.multiples_project_alike)  # They run on fewer examples.


def _class_of(subject: Any) -> type:
    if isinstance(subject, st.SearchStrategy):
        quick = hypothesis.settings(database=None, derandomize=True, phases=[hypothesis.Phase.generate])
        with leaving_no_files():
            subject = hypothesis.find(subject, lambda _: True, settings=quick)
    return subject if inspect.isclass(subject) else type(subject)


def _strategy(name: str, subject: Any, kind: type) -> st.SearchStrategy[Any]:
    if not issubclass(_class_of(subject), kind):
        raise TypeError(f"{name} must be a {kind.__name__}, such a class, or a strategy for them, got {subject!r}")
    if isinstance(subject, st.SearchStrategy):
        return subject
    return instances(subject) if inspect.isclass(subject) else st.just(subject)


def _checks(
    kind: type, subject: Any, basis: Any, examples: int, seed: int, contracts: Iterable[Contract] | None = None
) -> list[Check]:
    if not (isinstance(examples, int) and isinstance(seed, int) and examples >= 1 and seed >= 0):
        raise ValueError(f"examples must be at least 1 and seed at least 0, got {examples!r} and {seed!r}")
    name, rules = _KINDS[kind]
    arguments = {name: _strategy(name, subject, kind)}
    if kind is Pricer:
        arguments["contracts"] = st.just(REFERENCES if contracts is None else tuple(contracts))
        basis = Basis(market=HullWhite()) if basis is None else basis
    if kind in (Contract, Pricer):
        arguments["basis"] = _strategy("basis", basis, Basis)
    fewer = math.ceil(examples / 3)
    return [
        Check(rule=rule, arguments=arguments, examples=fewer if rule in _DEAR_RULES else examples, seed=seed)
        for rule in rules
    ]


def check_contract(contract: Any, basis: Any, *, examples: int = _EXAMPLES, seed: int = 0) -> Report:
    """Check that a contract is sound and that its `claims` hold, or raise AssertionError.

    `contract` is a contract, a class to draw them from, or a Hypothesis strategy. `basis` is a basis or a
    strategy. Each check runs on up to `examples` draws, and those of risk and projections on a third as many. The
    report says which checks did not run, and why.
    """
    return run_checks(_checks(Contract, contract, basis, examples, seed))


def check_market(market: Any, *, examples: int = _EXAMPLES, seed: int = 0) -> Report:
    """Check that a market, a class of them or a strategy's draws allow no arbitrage, or raise AssertionError."""
    return run_checks(_checks(Market, market, None, examples, seed))


def check_mortality(mortality: Any, *, examples: int = _EXAMPLES, seed: int = 0) -> Report:
    """Check that a model, a class of them or a strategy's draws give sound survival, or raise AssertionError."""
    return run_checks(_checks(MortalityModel, mortality, None, examples, seed))


def check_pricer(
    pricer: Any,
    basis: Any = None,
    *,
    contracts: Iterable[Contract] | None = None,
    examples: int = _EXAMPLES,
    seed: int = 0,
) -> Report:
    """Check a pricer against the built-in ones, or raise AssertionError.

    By default it values a bond, the fund and four options in a Hull-White market, and may decline any of
    them with `Unsupported`. A value with neither bounds nor a standard error must be right to 1 in 10,000.
    """
    return run_checks(_checks(Pricer, pricer, basis, examples, seed, contracts))


def parametrize_with_checks(*subjects: Any, basis: Any = None, examples: int = _EXAMPLES, seed: int = 0) -> Any:
    """Return a pytest decorator that gives a test the argument `check`, once for each property of each subject.

    Subjects are contracts (which need `basis`), markets, mortality models or pricers. The test calls
    `check()`, and is skipped if that check does not run.
    """
    pytest, cases = need("pytest", "testing"), []
    for subject in subjects:
        cls = _class_of(subject)
        kind = next((kind for kind in _KINDS if issubclass(cls, kind)), None)
        if kind is None:
            raise TypeError(f"a subject must be a contract, market, mortality model or pricer, got {subject!r}")
        cases += [
            pytest.param(each, id=f"{cls.__name__}-{each.name}")
            for each in _checks(kind, subject, basis, examples, seed)
        ]
    return pytest.mark.parametrize("check", cases)

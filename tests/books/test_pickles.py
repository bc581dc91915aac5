"""What each release pickled still opens, and is what it was."""

import copy
import gzip
import importlib
import io
import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import framework as f
from framework._saving.released import RELEASED, SUCCESSORS
from tests.books.pickles import samples

pytestmark = pytest.mark.filterwarnings("ignore:the basis was given no mortality")

FOLDER = Path(samples.__file__).parent


def opened(release):
    return pickle.loads(gzip.decompress((FOLDER / f"{release}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("release", samples.RELEASES)
def test_values_equal_those_built_today(release):
    today = samples.RELEASES[release][0]()
    assert [thing for thing, _ in opened(release)[: len(today)]] == today


@pytest.mark.parametrize("release", samples.RELEASES)
def test_everything_prints_copies_and_gives_the_figures_that_it_gave(release):
    for thing, figure in opened(release):
        assert repr(thing) and str(thing)
        if figure is not None:
            np.testing.assert_allclose(samples.figure_of(thing), figure, rtol=1e-9, atol=1e-12, err_msg=repr(thing))
        assert repr(copy.deepcopy(thing)) == repr(thing)


@pytest.mark.parametrize("release", samples.RELEASES)
def test_a_books_valuation_gives_each_policy_and_a_report(release, tmp_path):
    exact, simulated = [thing for thing, _ in opened(release) if isinstance(thing, f.BookValuation)][:2]
    linked = samples.EXACT.price(samples.LINKED, samples.BASIS).value
    assert exact["U"].confidence_interval() == pytest.approx((linked, linked))
    assert simulated["U"].standard_error == simulated.to_frame()["standard_error"]["U"] > 0
    assert sum(group.value for group in exact.by("product").values()) == pytest.approx(exact.total.value)
    tables = {str(place): thing for place, (thing, _) in enumerate(opened(release)) if hasattr(thing, "to_frame")}
    f.write_report(tmp_path / "report.xlsx", tables, pricer=samples.EXACT, basis=samples.BASIS)


def test_a_projection_draws_its_paths_again():
    for projection in (thing for thing, _ in opened("0.2") if isinstance(thing, f.Projection)):
        assert projection.scenario(3).fund(3) > 0
    with pytest.raises(f.Unsupported, match="project again"):
        next(thing for thing, _ in opened("0.1") if isinstance(thing, f.Projection)).scenario(3)


def test_a_real_world_autoregression_that_was_pickled_as_its_market_alone():
    today = samples.VAR.real_world()
    old = object.__new__(type(today))
    old.__setstate__({"market": samples.VAR})
    funds = [f.simulate(f.Basis(market=each), [1], paths=4).fund(1).tolist() for each in (old, today)]
    assert funds[0] == funds[1]


@pytest.mark.parametrize("module", RELEASED)
def test_each_released_name_has_its_successor(module):
    """If this fails after a name has changed or got a namesake, add it to SUCCESSORS."""
    for name in RELEASED[module].split():
        found = getattr(importlib.import_module(module), name)
        assert f"{module}.{name}" in SUCCESSORS or getattr(found, "__name__", name) == name
    assert not hasattr(importlib.import_module(module), "Nothing")


@pytest.mark.parametrize("release", samples.RELEASES)
def test_all_that_a_sample_names_is_listed_as_released(release):
    unlisted = set()

    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            is_ours = module.partition(".")[0] in ("framework", "contracts", "markets")
            if is_ours and name not in RELEASED.get(module, "").split():
                unlisted.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watchful(io.BytesIO(gzip.decompress((FOLDER / f"{release}.pickle.gz").read_bytes()))).load()
    assert not unlisted


def test_a_subclass_gets_the_defaults_of_fields_that_it_gains():
    @attrs.frozen(kw_only=True)
    class Later(f.Policy):
        notes: list = attrs.Factory(list)
        name: str = attrs.Factory(lambda policy: f"policy {policy.id}", takes_self=True)

    policy = object.__new__(Later)
    policy.__setstate__({"contract": samples.ANNUITY, "id": "7"})
    assert policy == Later(contract=samples.ANNUITY, id="7", notes=[], name="policy 7")


@pytest.mark.slow
def test_a_pickle_opens_before_anything_is_imported():
    names = ["framework._core.valuation\nValuation", "contracts._lookbacks\nAnnuityLookback"]
    script = f"import pickle; print(*(pickle.loads(f'c{{name}}\\n.'.encode()).__name__ for name in {names}))"
    done = subprocess.run([sys.executable, "-c", script], cwd=FOLDER.parents[2], capture_output=True, text=True)
    assert done.stdout.split() == ["Valuation", "AnnuityLookback"], done.stderr

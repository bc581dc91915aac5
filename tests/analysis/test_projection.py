import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from contracts import LifeAnnuity
from framework import Basis, Fan, Unsupported, project, simulate
from markets import read_scenarios, write_scenarios
from tests.cases import BALLOTTA, BRENNAN_XIA, MAKEHAM, OPTION, Pays, hjm


def test_real_world_paths_earn_the_price_of_risk():
    basis, fund = Basis(market=hjm(0.02, 0, 0, 0.2, risk_prices=(0, 0.25))), Pays(10, lambda s: s.fund(10))
    for real_world, drift in ((True, 0.07), (False, 0.02)):
        values = project(fund, basis, real_world=real_world)["payments"].values[0]
        assert stats.kstest(np.log(values), stats.norm((drift - 0.02) * 10, 0.2 * 10**0.5).cdf).pvalue > 1e-4


def test_an_indexed_annuity_is_certain_in_real_terms():
    found = project(
        LifeAnnuity(income=3, age=65, indexed=True), Basis(market=BRENNAN_XIA, mortality=MAKEHAM), paths=100
    )
    real = found["real payments"]
    assert real.quantiles([0.01, 0.99]) == pytest.approx(np.tile(3 * MAKEHAM.survival(65, real.times), (2, 1)))
    assert found["payments"].values[10].std() > 0.1


def test_a_market_without_prices_of_risk_says_what_to_do():
    with pytest.raises(Unsupported, match="real_world=False"):
        project(OPTION, BALLOTTA)
    with pytest.raises(ValueError, match="of memory here"):
        project(OPTION, BALLOTTA, real_world=False, paths=10**11)


def test_cuts_and_the_chart():
    fan = Fan(name="income", times=np.arange(3.0), values=np.array([[10.0, 10, 10, 10], [9, 7, 10, 12], [9, 7, 11, 6]]))
    assert (fan.cut_chance().tolist(), fan.cut_size().tolist()) == ([0, 0.5, 0.25], pytest.approx([0, 0.2, 0.5]))
    axes = attrs.evolve(fan, name="$a$").plot(Figure().subplots())
    assert axes.lines[0].get_ydata().tolist() == [10, 9.5, 8]
    assert not axes.yaxis.label.get_parse_math()


def test_one_path_can_be_read_again():
    found = project(Pays(10, lambda s: s.fund(10)), Basis(market=BRENNAN_XIA), paths=20_000, seed=3)
    for path in (0, 7, 19_999):
        assert found.scenario(path).fund(10) == pytest.approx([found["payments"].values[0, path]], rel=1e-12)
    with pytest.raises(ValueError, match="from 0 to 19999"):
        found.scenario(20_000)


@pytest.mark.slow
def test_a_scenario_file_is_projected_path_by_path(tmp_path):
    write_scenarios(hjm(), tmp_path / "paths.csv", times=range(3), paths=70, tenors=[1])
    basis = Basis(market=read_scenarios(tmp_path / "paths.csv"))
    wide = Pays(2, lambda s: s.fund(np.full(2**18, 2)).mean(axis=0))  # So wide that it takes several blocks.
    found = project(wide, basis, real_world=False)["payments"].values[0]
    assert found == pytest.approx(simulate(basis, [2]).fund(2))
    assert len(np.unique(found)) == 70
    with pytest.raises(ValueError, match="at most the 70"):
        project(wide, basis, paths=71, real_world=False)

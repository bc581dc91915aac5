import attrs
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from contracts import LifeAnnuity
from framework import Basis, BoundsPricer, Unsupported, project, simulate
from framework.mortality import CairnsBlakeDowd, Experience, LeeCarter, read_experience
from tests.cases import CBD, DERIVED, EXACT, LEE_CARTER, OPTION, PLAIN, assert_agrees, hjm

MODELS = pytest.mark.parametrize("model", [LEE_CARTER, CBD], ids=["LeeCarter", "CairnsBlakeDowd"])
LIVES, YEARS = 1e6, 60


def test_lee_carter_is_recovered_from_simulated_deaths():
    random = np.random.default_rng(0)
    levels, responses = np.array(LEE_CARTER.levels), np.divide(LEE_CARTER.responses, sum(LEE_CARTER.responses))
    index = np.cumsum(-0.7 + 1.2 * random.standard_normal(YEARS))
    expected = LIVES * np.exp(levels[:, None] + np.outer(responses, index := index - index.mean()))
    experience = Experience(
        deaths=random.poisson(expected), exposures=np.full(expected.shape, LIVES), first_age=40, first_year=1960
    )
    fit = LeeCarter.fit(experience, ages=(40, 95))
    # Five standard errors, from the information in the deaths.
    assert (np.abs(fit.levels - levels) < 5 / np.sqrt(expected.sum(axis=1))).all()
    assert (np.abs(fit.responses - responses) < 5 / np.sqrt(expected @ index**2)).all()
    assert (np.abs(fit.history - index) < 5 / np.sqrt(responses**2 @ expected) + 1e-3 * np.abs(index)).all()
    assert fit.drift == pytest.approx(-0.7, abs=4 * 1.2 / YEARS**0.5)
    assert fit.volatility == pytest.approx(1.2, rel=4 / (2 * YEARS) ** 0.5)
    assert fit.calendar_year == 2019


def test_cairns_blake_dowd_is_recovered_from_simulated_deaths():
    random, gaps = np.random.default_rng(0), np.arange(-15, 16)
    steps = random.multivariate_normal(
        CBD.drift, np.outer(CBD.volatility, CBD.volatility) * [[1, 0.4], [0.4, 1]], YEARS
    )
    index = CBD.index + np.cumsum(steps, axis=0)
    rates = special.expit(index[:, 0] + np.outer(gaps, index[:, 1]))
    deaths = random.binomial(int(LIVES), rates)
    fit = CairnsBlakeDowd.fit(
        Experience(deaths=deaths, exposures=LIVES - deaths / 2, first_age=60, first_year=1960), ages=(60, 90)
    )
    design = np.column_stack([np.ones(31), gaps])
    errors = np.sqrt([np.diag(np.linalg.inv(design.T * LIVES * q * (1 - q) @ design)) for q in rates.T])
    assert (np.abs(fit.history - index) < 5 * errors).all()
    assert (np.abs(np.subtract(fit.drift, CBD.drift)) < 4 * np.array(CBD.volatility) / YEARS**0.5).all()
    assert fit.volatility == pytest.approx(CBD.volatility, rel=4 / (2 * YEARS) ** 0.5)
    assert fit.correlation == pytest.approx(0.4, abs=4 * (1 - 0.4**2) / YEARS**0.5)


@pytest.mark.slow
def test_fits_to_us_men_agree_with_statsmodels(public_data):
    experience = read_experience(
        public_data / "mortality/Deaths_1x1.txt", public_data / "mortality/Exposures_1x1.txt", sex="male"
    )
    deaths, exposures = (np.array(each)[60:80, -12:] for each in (experience.deaths, experience.exposures))
    fit = LeeCarter.fit(experience, ages=(60, 79), years=(2008, 2019))

    def poisson(counts, regressors, offset):
        return sm.GLM(counts, regressors, sm.families.Poisson(), offset=offset).fit(tol=1e-12).params

    index = np.linspace(1, -1, 12)
    for _ in range(8):  # The model is a GLM in the ages' terms given the index, and the other way round.
        levels, responses = np.transpose(
            [poisson(d, sm.add_constant(index), np.log(e)) for d, e in zip(deaths, exposures, strict=True)]
        )
        index = np.ravel(
            [poisson(d, responses, np.log(e) + levels) for d, e in zip(deaths.T, exposures.T, strict=True)]
        )
    ours = np.array(fit.levels)[:, None] + np.outer(fit.responses, fit.history)
    assert ours == pytest.approx(levels[:, None] + np.outer(responses, index), abs=1e-6)

    design, family = sm.add_constant(np.arange(60, 80) - 69.5), sm.families.Binomial()
    theirs = [
        sm.GLM(np.c_[d, e - d / 2], design, family).fit().params for d, e in zip(deaths.T, exposures.T, strict=True)
    ]
    assert np.array(CairnsBlakeDowd.fit(experience, ages=(60, 79), years=(2008, 2019)).history) == pytest.approx(
        np.array(theirs), abs=1e-8
    )


@MODELS
def test_without_volatility_the_deterministic_price_returns(model):
    def basis(factor):
        return Basis(market=hjm(), mortality=attrs.evolve(model, volatility=np.multiply(model.volatility, factor)))

    central = Basis(market=hjm(), mortality=model.best_estimate())
    assert EXACT.price(OPTION, basis(0)).value == pytest.approx(EXACT.price(OPTION, central).value, rel=1e-10)
    assert_agrees(PLAIN.price(OPTION, basis(1e-6)), EXACT.price(OPTION, central))


def death_rates(model, ages, index):
    """The models as their docstrings state them, within the ages that they are given for."""
    if isinstance(model, LeeCarter):
        return -np.expm1(-np.exp(model.levels[ages - 40] + model.responses[ages - 40] * index[0]))
    return special.expit(index[0] + index[1] * (ages - 75))


@MODELS
def test_the_annuity_at_retirement_agrees_with_a_nested_simulation(model):
    """Each outer path's state at retirement is read back from the survival that it shows in that year."""
    scenario = simulate(Basis(market=hjm(0.02, 0, 0), mortality=model), [15, 16], paths=400)
    ours = scenario.annuity(50, 15, last_age=95)
    rates = [1 - scenario.survival(age - 15, 16) / scenario.survival(age - 15, 15) for age in (75, 76)]
    if isinstance(model, LeeCarter):
        states = ((np.log(-np.log1p(-rates[0])) - model.levels[35]) / model.responses[35])[None]
        root = np.array([[model.volatility]])
    else:
        states = np.array([special.logit(rates[0]), special.logit(rates[1]) - special.logit(rates[0])])
        root = np.linalg.cholesky(np.outer(model.volatility, model.volatility) * [[1, 0.4], [0.4, 1]])
    shocks = root @ np.random.default_rng(0).standard_normal((30, len(root), 10_000))
    for path in ours.argsort()[[0, 100, 200, 300, -1]]:
        index, alive, nested = states[:, [path]], 1, 1
        for year, shock in enumerate(shocks):
            alive = alive * (1 - death_rates(model, 65 + year, index))
            nested += np.mean(alive) * np.exp(-0.02 * (year + 1))
            index = index + np.reshape(model.drift, (-1, 1)) + np.hstack([shock, -shock])
        print(ours[path] / nested - 1)
        assert ours[path] == pytest.approx(nested, rel=1e-3)
    assert np.ptp(ours) > 0.05 * ours.mean()


@MODELS
@pytest.mark.parametrize("pricer", [EXACT, DERIVED, BoundsPricer()])
def test_analytic_pricers_do_not_put_mean_survival_inside_an_option(model, pricer):
    with pytest.raises(Unsupported, match="mortality is stochastic"):
        pricer.price(OPTION, Basis(market=hjm(), mortality=model))


@MODELS
def test_longevity_risk_adds_to_an_option_and_its_price_to_an_annuity(model):
    annuity, market = LifeAnnuity(income=1, age=65), hjm(rate_volatility=0)
    at_the_money = attrs.evolve(
        OPTION,
        annuity_rate=1
        / simulate(Basis(market=market, mortality=model.best_estimate()), [15], paths=1).annuity(50, 15)[0],
        guarantee_period=0,
    )
    assert PLAIN.price(at_the_money, Basis(market=market, mortality=model)).value > 0.3
    plain, loaded = (
        PLAIN.price(annuity, Basis(market=market, mortality=attrs.evolve(model, risk_price=x))) for x in (0, 0.3)
    )
    assert loaded.confidence_interval()[0] > plain.confidence_interval()[1]
    assert_agrees(plain, model.survival(65, np.arange(56)) @ market.discount(np.arange(56)), rounding=1e-4)


def test_the_longevity_fan_is_of_the_real_world():
    market = hjm(risk_prices=(0, 0.2))
    plain, loaded = (
        project(
            LifeAnnuity(income=1, age=65), Basis(market=market, mortality=attrs.evolve(CBD, risk_price=x)), paths=500
        )["survival"]
        for x in (0, 0.3)
    )
    low, high = plain.quantiles([0.05, 0.95])[:, 25]
    assert low < CBD.best_estimate().survival(65, 25) < high
    assert np.array_equal(plain.values, loaded.values)

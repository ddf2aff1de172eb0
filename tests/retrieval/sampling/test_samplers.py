"""One harness for every method: densities with a known mean, covariance and evidence."""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import retrieval
from retrieval import InputError
from retrieval.sampling import METHODS, InverseProblem, sample
from tests.scenes import CENTRES, SUN, TYPICAL, counts, write_geotiff


class Known(NamedTuple):
    log_density: object
    bounds: list
    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float


# The offsets make a sampler fail if it leaves log space.
NORMAL = stats.multivariate_normal([1, -0.5], [[1, 0.6], [0.6, 0.8]])
TILTED = Known(
    lambda x: np.atleast_1d(NORMAL.logpdf(x)) - 900,
    [(-5, 6), (-6, 5)],
    NORMAL.mean,
    NORMAL.cov,
    -900,
)
TWO_PEAKS = Known(
    lambda x: (
        900
        - x[:, 1] ** 2 / 2
        + np.logaddexp(-((x[:, 0] - 2) ** 2) / 2, np.log(3) - (x[:, 0] + 2) ** 2 / 2)
    ),
    [(-7, 7), (-5, 5)],
    np.array([-1, 0]),
    np.diag([4, 1]),
    900 + np.log(8 * np.pi),
)
# Piled against a bound, and zero over part of its box: x ~ exponential(1), y uniform on (0, 3).
WALLED = Known(
    lambda x: np.where(x[:, 1] < 3, -x[:, 0], -np.inf),
    [(0, 9), (0, 4)],
    np.array([1, 1.5]),
    np.diag([1, 0.75]),
    np.log(3),
)
DENSITIES = {"tilted": TILTED, "two peaks": TWO_PEAKS, "walled": WALLED}

BUDGETS = {"gp-ais": 500, "art": 300, "bis": 250, "nn-ais": 2000, "nn-ais-plain": 2000}
SETTINGS = {
    "bis": {"pool": 120},
    "gp-ais": {"inner_draws": 2000},
    "art": {"particles": 400, "moves": 2},
}


def misses(posterior, known):
    """The errors in mean, covariance and evidence, as multiples of what is allowed."""
    sd = np.sqrt(np.diag(known.covariance))
    allowed = 3 / np.sqrt(np.clip(posterior.ess, 100, 900))
    return np.array(
        [
            np.abs((posterior.mean - known.mean) / sd).max() / allowed,
            np.abs((posterior.covariance - known.covariance) / np.outer(sd, sd)).max()
            / (2 * allowed),
            abs(posterior.log_evidence - known.log_evidence) / allowed,
        ]
    )


def run(method, known, seed=0, budget=None, **settings):
    calls = []

    def counted(points):
        low, high = np.transpose(known.bounds)
        assert ((points >= low) & (points <= high)).all()
        calls.append(len(points))
        return known.log_density(points)

    budget = budget or BUDGETS.get(method, 6000) + 3
    settings = SETTINGS.get(method, {}) | settings
    posterior = sample(counted, known.bounds, method=method, budget=budget, seed=seed, **settings)
    assert sum(calls) == posterior.evaluations == budget
    assert posterior.weights.sum() == pytest.approx(1)
    return posterior


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize("method", METHODS)
def test_recovers_a_known_density_and_not_a_wrong_one(method, density):
    known = DENSITIES[density]
    posterior = run(method, known)
    assert (misses(posterior, known) < 1).all(), misses(posterior, known)
    sd = np.sqrt(np.diag(known.covariance))
    wrong = known._replace(
        mean=known.mean + 0.7 * sd,
        covariance=known.covariance / 3,
        log_evidence=known.log_evidence + 0.7,
    )
    assert (misses(posterior, wrong) > 1).all()


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("nn-ais-plain", {"neighbours": 3}),
        ("nn-ais-plain", {"parametric_share": 0, "initial_nodes": 50}),
        ("nn-ais-plain", {"final_share": 0.05}),
        ("nn-ais-plain", {"bandwidth": 0.01, "inner_draws": 1000}),
        ("nn-ais-plain", {"parametric": "lais", "initial_nodes": 200}),
        (
            "nn-ais-plain",
            {"parametric": stats.multivariate_normal([2, 2], 9), "start": [(3, 6), (3, 5)]},
        ),
        ("nn-ais-plain", {"layers": [10, 3]}),
        ("gp-ais", {"emulate": "density"}),
        ("gp-ais", {"layers": [1], "noise": 1e-6}),
        ("is", {"proposal": stats.multivariate_t([0, 0], 3, df=4)}),
        ("dm-pmc", {"resampling": "local"}),
        ("n-pmc", {"transform": "tempering"}),
        ("lais", {"one_chain": True, "proposals": 300}),
        ("amis", {"adapt_covariance": False, "scale": 2}),
        ("bis", {"transform": "relu"}),
        ("bis", {"transform": "square"}),
        ("bis", {"mean": "quadratic"}),
    ],
)
def test_every_variant(method, settings):
    assert (misses(run(method, TILTED, **settings), TILTED) < 1).all()


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize(
    "update",
    [
        "a1",
        "a2",
        "a3",
        "threshold",
        "resample-density",
        "resample-error",
        "resample-weighted-error",
    ],
)
def test_parsimonious_updates_keep_fewer_nodes(update, sequential):
    known = TILTED._replace(log_density=lambda x: TILTED.log_density(x) + 900, log_evidence=0)
    settings = {"update": update, "sequential": sequential, "epsilon": 0.005, "inner_draws": 3000}
    posterior = run("nn-ais-plain", known, budget=800, **settings)
    assert (misses(posterior, known) < 1).all()
    assert 30 < len(posterior.emulator.nodes) < 600


@pytest.mark.parametrize("update", ["resample-density", "resample-error"])
def test_resampled_nodes_lie_in_the_mass_despite_a_uniform_share(update):
    posterior = sample(
        lambda x: -0.5 * (x**2).sum(axis=1),
        [(-12, 12)] * 2,
        method="nn-ais-plain",
        budget=500,
        draws=10,
        inner_draws=2000,
        update=update,
    )
    assert np.mean(np.linalg.norm(posterior.emulator.nodes, axis=1) < 4) > 0.75


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"art", "bis", "transport"}))
def test_unbounded_domains(method):
    known = TILTED._replace(bounds=[(-np.inf, np.inf), (-9, np.inf)])
    assert (misses(run(method, known, start=[(-4, 4), (-4, 4)]), known) < 1).all()


@pytest.mark.parametrize(("support", "reaches"), [("growing", True), ("fixed", False)])
def test_the_support_grows_toward_the_density(support, reaches):
    known = TILTED._replace(bounds=[(-np.inf, np.inf)] * 2)
    posterior = run("nn-ais-plain", known, start=[(-5, -1), (-3, 1)], support=support, budget=4000)
    assert np.isfinite(posterior.emulator([NORMAL.mean])[0]) == reaches
    assert not reaches or (misses(posterior, known) < 1).all()


@pytest.mark.parametrize(
    ("method", "error"), [("nn-ais", 0.2), ("nn-ais-plain", 0.2), ("gp-ais", 0.01)]
)
def test_emulators_of_the_density_and_of_the_forward_model(method, error):
    points = NORMAL.rvs(200, random_state=0)
    emulator = run(method, TILTED).emulator
    assert np.median(np.abs(emulator(points) - TILTED.log_density(points))) < error

    whitening = np.linalg.inv(np.linalg.cholesky(NORMAL.cov)).T
    problem = InverseProblem(lambda x: 2 * x @ whitening, 2 * NORMAL.mean @ whitening, noise_sd=2)
    posterior = sample(
        problem, TILTED.bounds, method=method, budget=BUDGETS[method], **SETTINGS.get(method, {})
    )
    assert (misses(posterior, TILTED._replace(log_evidence=-NORMAL.logpdf(NORMAL.mean))) < 1).all()
    assert np.median(np.abs(posterior.emulator.forward(points) - problem.forward(points))) < error


class Biased:
    """A surrogate that is a little off, and knows it."""

    def __init__(self, log_density):
        self.log_density, self.snapshots = log_density, 0

    def enrich(self, points, log_densities):
        self.snapshots += len(points)

    def predict(self, points):
        error = np.sin(3 * points[:, 0]) / self.snapshots
        return self.log_density(points) + error, np.abs(error)


def test_art_finds_the_probability_of_a_rare_event():
    def score(points):
        return -10 * np.maximum(5 - points.sum(axis=1) / np.sqrt(2), 0)

    settings = {
        "reference": [stats.norm()] * 2,
        "surrogate": Biased(score),
        "particles": 2000,
        "moves": 3,
    }
    posterior = sample(score, [(-np.inf, np.inf)] * 2, method="art", budget=150, **settings)
    assert posterior.exceedance(0) == pytest.approx(stats.norm.sf(5), rel=0.3)
    assert posterior.reduced.log_evidence == pytest.approx(posterior.log_evidence, abs=0.1)
    assert posterior.surrogate_evaluations > 100 * posterior.evaluations


def test_transport_uses_its_fidelities_and_draws_fresh_samples():
    cheap = [lambda x: TILTED.log_density(x + 0.4), lambda x: TILTED.log_density(x - 0.1)]
    posterior = run("transport", TILTED, budget=400, draws=200, fidelities=cheap)
    assert (misses(posterior, TILTED) < 1).all()
    assert posterior.surrogate_evaluations >= 400
    fresh = posterior.transport_map.draw(20_000, seed=1)
    np.testing.assert_allclose(fresh.mean(axis=0), NORMAL.mean, atol=0.15)
    np.testing.assert_allclose(np.cov(fresh.T), NORMAL.cov, atol=0.25)
    # The map's density is that of its draws, so weighting them by it recovers the evidence.
    ratios = np.exp(NORMAL.logpdf(fresh) - posterior.transport_map.log_density(fresh))
    assert ratios.mean() == pytest.approx(1, abs=0.02)


def test_bis_takes_no_point_twice_and_owns_up_to_missed_mass():
    posterior = run("bis", TILTED, budget=60, pool=5000)
    assert len(posterior.samples) == 60
    assert posterior.ess < 5
    assert posterior.log_evidence == pytest.approx(TILTED.log_evidence, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_small_runs_repeat_and_bad_densities_are_refused(method):
    def small(log_density, seed=0):
        return sample(log_density, [(-3, 3)], method=method, budget=23, seed=seed)

    first, again, other = (small(lambda x: -(x[:, 0] ** 2), seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.weights, again.weights)
    assert first.mean != other.mean
    assert first.evaluations == 23
    with pytest.raises(InputError, match="gave NaN"):
        small(lambda x: x[:, 0] * np.nan)
    with pytest.raises(InputError, match="shape"):
        small(lambda x: x)
    with pytest.raises(InputError, match="zero at every point"):
        small(lambda x: np.full(len(x), -np.inf))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "mcmc"}, "Unknown method"),
        ({"neighbors": 2}, "did you mean 'neighbours'"),
        ({"draws": 0}, "draws"),
        ({"budget": 2}, "budget"),
        ({"bounds": [(1, 0)]}, "each low below"),
        ({"start": [(-9, 0)]}, "within"),
        ({"method": "bis", "bounds": [(0, np.inf)]}, "finite bounds"),
        ({"initial_nodes": 5000}, "nothing of the budget"),
        ({"parametric": "uniformly"}, "scipy.stats"),
    ],
)
def test_wrong_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        sample(lambda x: -x[:, 0], **{"bounds": [(0, 1)]} | arguments)


def test_quantiles():
    posterior = run("amis", TILTED)
    expected = NORMAL.mean + np.outer([-1.645, 0, 1.645], np.sqrt(np.diag(NORMAL.cov)))
    np.testing.assert_allclose(posterior.quantile([0.05, 0.5, 0.95]), expected, atol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_inverts_a_pixel_as_the_default_does(method):
    pixel = counts()[:, :1, :1]
    cube = xr.DataArray(pixel / 1e4, {"wavelength": CENTRES}, ("wavelength", "y", "x"))
    fixed = {name: value for name, value in TYPICAL.items() if name not in ("lai", "cab")}
    budget = {"art": 80, "bis": 100, "gp-ais": 200}.get(method, 1200)
    ours, reference = (
        retrieval.invert(
            cube,
            sun_zenith=SUN,
            config={"parameters": fixed | {"ground_tilt": 0}, "model": {"bare": 0}},
            **options,
        ).compute()
        for options in ({"method": method, "budget": budget}, {"min_ess": 3000})
    )
    for name in ("lai", "cab", "fapar"):
        mean, sd = reference[name].values.ravel()[:2].tolist()
        assert ours[name].values.ravel()[:2].tolist() == pytest.approx([mean, sd], abs=0.4 * sd)
    assert ours["evaluations"].item() <= budget
    assert bool(ours["flags"].item() & retrieval.Flag.LOW_ESS) == (ours["ess"].item() < 100)


def test_a_slow_method_is_announced_before_it_starts(command, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("retrieval.runs._raster.build_inverter", interrupt)
    scene = write_geotiff(tmp_path / "a.tif", counts(64, 64))
    run = "invert", scene, "-o", "maps", "--sun-zenith", SUN
    assert "art is slow" in command(*run, "--method", "art", status=1).err
    assert "slow" not in command(*run, status=1).err


@pytest.mark.parametrize(("dimension", "offset"), [(2, 0), (9, 0), (9, 1e9)])
def test_the_emulator_repeats_the_nearest_node(dimension, offset):
    def log_density(points):
        return -((points - offset) ** 2).sum(axis=1)

    bounds = [(offset - 1, offset + 1)] * dimension
    emulator = sample(log_density, bounds, method="nn-ais-plain", budget=200, draws=50).emulator
    points = offset + np.random.default_rng(0).uniform(-1, 1, (2000, dimension))
    nearest = np.linalg.norm(points[:, None] - emulator.nodes, axis=2).argmin(axis=1)
    assert emulator(points) == pytest.approx(log_density(emulator.nodes[nearest]))

"""Both coordinators against formulas on the dense covariance."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from genefactor.model import joint, split
from genefactor.model.distributions import PRIORS, mirrored_normals
from genefactor.model.genes import Problem, unpack

K, GENES, PARTS = 3, 12, (slice(0, 3), slice(3, 8), slice(8, 12))
_rng = np.random.default_rng(0)
LOADINGS, NOISE = _rng.normal(0, 0.8, (GENES, K)), _rng.uniform(0.3, 1.5, GENES)
JOINT = {"gamma": _rng.standard_normal((K, 2)), "columns": np.zeros((2, K))}
PSI = np.eye(K) + JOINT["gamma"] @ JOINT["gamma"].T
JOINT_COVARIANCE = LOADINGS @ PSI @ LOADINGS.T + np.diag(NOISE)


def split_covariance(rho):
    blocks = block_diag(*(LOADINGS[part] for part in PARTS))
    coupling = rho + (1 - rho) * np.eye(len(PARTS))
    return blocks @ np.kron(coupling, np.eye(K)) @ blocks.T + np.diag(NOISE)


def sample(covariance, rows):
    return np.random.default_rng(1).multivariate_normal(np.zeros(GENES), covariance, rows)


def log_density(data, covariance):
    return stats.multivariate_normal(cov=covariance).logpdf(data).sum()


def coordinator(model, data, state, dof=None):
    """A function from a seed to what the coordinator makes of the groups' message."""
    problem, message = Problem(PRIORS["mgp"], dof or len(data), len(data), GENES), 0
    for part in PARTS:
        own = {"loadings": LOADINGS[part].T, "local": np.ones_like(LOADINGS[part].T)}
        own |= {"precision": 1 / NOISE[part], "columns": np.zeros((2, K)), **state}
        panels = [np.ascontiguousarray(half, "f") for half in np.array_split(data[:, part], 2, 1)]
        message = message + model.Group(problem, panels, own).message()
    return lambda seed: model.coordinate(np.random.default_rng(seed), problem, state, message)


def split_state(rho, proposal):
    return {"rho": np.array([rho, proposal]), "factors": np.array([K])}


def joint_reply(reply, rows):
    factors, gram, _, scales = unpack(reply, (rows, K), (K, K), (2, K), (K,))
    return factors / scales, gram / np.outer(scales, scales)


def assert_conditional(factors, data, prior, cross, covariance):
    """`factors` are drawn given `data`, with which their covariance is `cross`."""
    weights = np.linalg.solve(covariance, cross)
    root = np.linalg.cholesky(prior - cross.T @ weights)
    errors = np.linalg.solve(root, (factors - data @ weights).T)
    both = np.vstack([errors, np.linalg.solve(np.linalg.cholesky(covariance), data.T)])
    np.testing.assert_allclose(errors @ both.T / len(data), np.eye(K, K + GENES), atol=0.02)


def test_joint_likelihood_and_factors():
    data = sample(JOINT_COVARIANCE, 60_000)
    _, reply, (fit, _) = coordinator(joint, data, JOINT)(0)
    factors, gram = joint_reply(reply, len(data))
    assert fit == pytest.approx(log_density(data, JOINT_COVARIANCE), rel=1e-5)
    assert_conditional(factors, data, PSI, LOADINGS @ PSI, JOINT_COVARIANCE)
    np.testing.assert_allclose(gram, factors.T @ factors, rtol=1e-3, atol=1)


def test_a_draw_follows_the_factors_along_the_leading_axes_and_psi_along_the_rest(monkeypatch):
    monkeypatch.setattr(joint, "_LEADING_AXES", 1)
    dof, factors = 20, np.random.default_rng(2).standard_normal((20, K))
    gram, information = factors.T @ factors, LOADINGS.T @ LOADINGS
    noises = (mirrored_normals(0, 0, iteration, K) for iteration in range(1, 4001))
    roots = [joint.drawn_root(np.linalg.cholesky(PSI), gram, information, dof, z) for z in noises]
    drawn = np.array([LOADINGS @ root @ root.T @ LOADINGS.T for root in roots])
    values, axes = np.linalg.eigh(LOADINGS @ gram @ LOADINGS.T / dof)
    axes, values = axes[:, -K:], values[-K:]
    found, model = axes.T @ drawn @ axes, axes.T @ LOADINGS @ PSI @ LOADINGS.T @ axes
    assert stats.kstest(dof * found[::4, -1, -1] / values[-1], stats.chi2(dof).cdf).pvalue > 1e-3
    assert found[51:150:2, -1, -1].mean() == pytest.approx(values[-1], rel=0.02)  # 4.5% if unpaired
    rest = np.linalg.inv(np.linalg.inv(model)[:-1, :-1])  # given the leading axis
    np.testing.assert_allclose(np.linalg.inv(np.linalg.inv(found[0])[:-1, :-1]), rest, rtol=1e-3)


def test_a_square_root_gives_the_same_likelihood_and_law_of_the_gram_matrix():
    data = sample(JOINT_COVARIANCE, 40)
    plain = coordinator(joint, data, JOINT)
    root = coordinator(joint, np.linalg.qr(data, mode="r"), JOINT, dof=len(data))
    assert root(0)[2][0] == pytest.approx(log_density(data, JOINT_COVARIANCE), rel=1e-5)
    ours = np.array([joint_reply(root(seed)[1], GENES)[1] for seed in range(800)])
    theirs = np.array([joint_reply(plain(seed)[1], 40)[1] for seed in range(800, 1600)])
    for view in (np.linalg.eigvalsh, lambda grams: grams.reshape(-1, K * K)):
        assert stats.ks_2samp(view(ours), view(theirs)).pvalue.min() > 1e-4


@pytest.mark.parametrize("rho", [0.0, 0.4, 0.99])
def test_split_likelihood_and_shared_factors(rho):
    covariance = split_covariance(rho)
    data = sample(covariance, 60_000)
    _, reply, (fit, _) = coordinator(split, data, split_state(rho, rho))(0)
    assert fit == pytest.approx(log_density(data, covariance), rel=1e-5)
    (factors,) = unpack(reply, (len(data), K))
    assert_conditional(factors, data, np.eye(K), np.sqrt(rho) * LOADINGS, covariance)


def test_rho_moves_as_often_as_the_dense_likelihood_ratio_says():
    data = sample(split_covariance(0.5), 150)
    ratio = np.exp(
        log_density(data, split_covariance(0.63)) - log_density(data, split_covariance(0.6))
    )
    coordinate = coordinator(split, data, split_state(0.6, 0.63))
    moved = sum(coordinate(seed)[2][1] == 0.63 for seed in range(1500))
    assert 0.02 < ratio < 0.9
    assert stats.binomtest(moved, 1500, ratio).pvalue > 1e-3


def test_proposals_off_the_grid_are_rejected_and_not_clipped():
    coordinate = coordinator(split, sample(split_covariance(0.5), 5), split_state(0.98, 0.98))
    proposals = np.array([coordinate(seed)[0]["rho"][1] for seed in range(1000)])
    values, counts = np.unique(proposals.round(2), return_counts=True)
    assert values.tolist() == [0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99]
    assert stats.chisquare(counts, [100] * 5 + [400, 100]).pvalue > 1e-3

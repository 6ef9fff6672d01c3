"""The default fit, written slowly and plainly from the equations in docs/model.md.

Every covariance is a full matrix, every model is listed, and batman gives the light
curves. Only definitions come from the package: the kernels, the priors' constants, the
floor of the white noise, its pattern in time, and the directions in which witnesses
join the channels. It is for a circular orbit and at most two sources, with no binning,
missing values or active bounds; it refuses to leave the trust region.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import batman
import numpy as np
from numpy.linalg import inv, slogdet
from scipy.linalg import block_diag, eigh, orth
from scipy.special import eval_legendre, softmax

from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.processes import kernels
from bss_plugin.fitting.sources.fit import _AT_LIMIT, _PASSES, _SETTLED, _TRUST
from bss_plugin.fitting.sources.jacobian import _LIMB_RANGE, _MARGIN
from bss_plugin.fitting.sources.joining import joined
from bss_plugin.fitting.sources.pooling import pooled_noise
from bss_plugin.fitting.sources.scatter import noise_floor
from bss_plugin.fitting.sources.variance import variance_in_time

LIMB_SPREAD = (1.0, 0.5)
NOISE_ROUNDS = 5  # of equation (2)
TOLERANCE = 0.02  # of an error, at which the steps of equation (14) stop
IMPOSSIBLE = 1e-200  # a probability of zero, with a finite logarithm
# Forward differences, as long as the package's, so that both have the same truncation.
DEPTH_STEP, LIMB_STEP, GEOMETRY_STEP_IN_WIDTHS = 1e-6, 1e-3, 1e-3


@dataclass
class Transit:
    """A transit, and what is free in it.

    A channel's parameters are a row: depth, u1, u2, and then the mid-time, duration
    and squared impact parameter, which all channels share.
    """

    time: np.ndarray
    wavelength: np.ndarray
    period: float
    radius: float  # the one for which the duration is defined
    start: np.ndarray  # (channel, 6)
    limb_prior: tuple | None  # phi_0 (2,), the trend's width, first eta; None fixes it
    geometry_widths: np.ndarray | None  # omega (3,); None fixes the geometry

    def flux(self, row):
        depth, u1, u2, t0, duration, impact_squared = row
        chord_squared = (1 + self.radius) ** 2 - impact_squared
        angle = np.pi * duration / self.period
        planet = batman.TransitParams()
        planet.a = np.sqrt(chord_squared / np.sin(angle) ** 2 + impact_squared)
        planet.inc = np.degrees(np.arccos(np.sqrt(impact_squared) / planet.a))
        planet.t0, planet.per, planet.ecc, planet.w = t0, self.period, 0.0, 90.0
        planet.rp, planet.u, planet.limb_dark = np.sqrt(depth), [u1, u2], "quadratic"
        return batman.TransitModel(planet, self.time).light_curve(planet)

    def derivatives(self, row):
        """Give those of ln T by each free parameter, (time, parameter)."""
        steps = {0: DEPTH_STEP}
        if self.limb_prior is not None:
            steps |= {1: LIMB_STEP, 2: LIMB_STEP}
        if self.geometry_widths is not None:
            steps |= dict(enumerate(GEOMETRY_STEP_IN_WIDTHS * self.geometry_widths, 3))
        columns = [
            (self.flux(row + step * np.eye(6)[i]) / self.flux(row) - 1) / step
            for i, step in steps.items()
        ]
        return np.transpose(columns)

    def residual(self, flux, rows):
        ratio = flux / [self.flux(row) for row in rows]
        return ratio / ratio.mean(axis=1, keepdims=True) - 1

    def limb_trend(self):
        """Give the terms of the sum in equation (13), (channel, 3)."""
        xi = np.log(self.wavelength)[:, None]
        kappa, i = min(0.5 * np.ptp(xi), 0.7), np.arange(3)
        xi = 2 * (xi - xi.min()) / np.ptp(xi) - 1
        return self.limb_prior[1] * kappa**i * eval_legendre(i, xi)

    def limb_scatters(self):
        """Give the values of eta in equation (13), and their prior odds."""
        xi = np.log(self.wavelength)
        kappa, power = min(0.5 * np.ptp(xi), 0.7), 1 / np.median(np.diff(xi))
        etas = np.array([0.002, 0.006, 0.02, 0.05, 0.12, 0.3])
        return etas, 1 / (1 + etas**2 / ((0.3 * kappa**3) ** 2 + 1e-6 * power))

    def mean_jacobian(self, rows):
        """Give J of equation (4), (time, p), and B_own and B_shared."""
        N, row = len(self.time), rows.mean(axis=0)
        row[0] = np.median(rows[:, 0])
        columns = self.derivatives(row)
        columns -= columns.mean(axis=0)
        widths = []
        if self.limb_prior is not None:
            trend = np.mean(np.sum(self.limb_trend() ** 2, axis=1))
            rms = np.sqrt(self.limb_prior[2] ** 2 + trend)
            widths += [min(_MARGIN * rms * rho, _LIMB_RANGE) for rho in LIMB_SPREAD]
        if self.geometry_widths is not None:
            widths += list(self.geometry_widths)
        enlarged = max(np.median(self.start[:, 0]) / row[0], 1)
        depth = orth(columns[:, :1])
        changes = off(depth) @ columns[:, 1:] * widths * enlarged
        shapes = np.linalg.svd(changes, full_matrices=False)[0]
        J = np.column_stack([np.ones(N), np.sqrt(N) * np.hstack([depth, shapes])])
        limb = 0 if self.limb_prior is None else 2
        own, shared = np.split(J[:, 2:].T @ changes / N, [limb], axis=1)
        return J, (own @ own.T, shared @ shared.T)


@dataclass
class Witnessed:
    """The sums of witnesses in equation (16), and the covariances of their depths."""

    strong: np.ndarray  # (sum, time); their bases come last
    strong_leak: np.ndarray
    weak: np.ndarray  # (sum, time), with unit noise
    weak_leak: np.ndarray
    template_at: Callable  # gives the event's shape for its rows


@dataclass
class Average:
    """Equations (7) and (8). H and V include the constant."""

    weights: np.ndarray
    best: tuple  # the likeliest model's member of each basis, or None where absent
    best_precision: np.ndarray  # its M
    H: np.ndarray
    V: np.ndarray
    M: np.ndarray  # as in equation (9)
    noise: float  # the mean of s^2
    tau: np.ndarray  # as in equation (10)
    followed: np.ndarray  # (basis, series): the sum of its expected coefficients


@dataclass
class Result:
    sigma: np.ndarray
    weights: list  # of all models, for each source and then the remainder
    jacobian: np.ndarray
    filters: list  # H without the constant, in the same order
    covariances: list  # V with a tilde, likewise
    rows: np.ndarray  # the fitted parameters, as in Transit
    covariance: np.ndarray  # of the depths
    passes: int = 1


def off(columns):
    """Give the matrix that projects these columns out of a series."""
    span = orth(columns, 1e-8)
    return np.eye(len(span)) - span @ span.T


def white_noise(free, mixing, sigma, supplied):
    """Equation (2), giving the noise and its unpooled share."""
    (C, N), k, floor = free.shape, mixing.shape[1], noise_floor(free)
    shrinkage = priors.FACTOR_SHRINKAGE
    for _ in range(NOISE_ROUNDS):
        y, U = free / sigma[:, None], orth(mixing / sigma[:, None])
        e = np.sum((y - U @ U.T @ y) ** 2, axis=1) / (N - k - 2)
        h = np.diag(U @ U.T)
        factor = (e + shrinkage * h * e.sum() / (C - k)) / (1 - (1 - shrinkage) * h)
        sigma = np.sqrt(np.maximum(sigma**2 * factor, floor**2))
        sigma, unpooled = pooled_noise(sigma, (N - k - 2) * (1 - h) ** 2, supplied)
        sigma = np.maximum(sigma, floor)
    return sigma, unpooled


def dense_kernels(time, duration):
    """Write out each kernel, which celerite keeps as a sum of damped products."""
    matrices = []
    for kernel in kernels(time, duration, [], np.ptp(time)):
        t, rates, diagonal, left, right = kernel.matrices
        decay = np.exp(-rates * np.abs(t[:, None] - t)[:, :, None])
        lower = np.tril(np.einsum("ik,jk,ijk->ij", left, right, decay), -1)
        matrices.append(lower + lower.T + np.diag(diagonal))
    return matrices


def ladder(lowest, highest, ratio):
    rungs = lowest * ratio ** np.arange(100)
    return rungs[rungs <= highest]


def presence(pi, x, gamma):
    """Equation (6): the probability of absence, then of each alternative."""
    u = np.array(x) ** gamma / (1 + np.array(x) ** 2)
    return np.array([1 - pi, *(pi * u / u.sum())])


def of_either_scale(pi, amplitudes, scales, gamma):
    """Average equation (6) over the two scales of a process or a vague basis.

    ``scales`` holds pairs of a scale and its probability.
    """
    P = np.full(1 + len(amplitudes), IMPOSSIBLE)
    for scale, share in scales:
        top = priors.LARGEST * max(scale, priors.SMALLEST_RMS_FOR_GRID)
        allowed = amplitudes[amplitudes <= top]
        P[: 1 + len(allowed)] += share * presence(pi, allowed / scale, gamma)
    return P


def positive(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ np.diag(np.maximum(values, 0)) @ vectors.T


@dataclass
class Noise:
    """What the models of all series share."""

    J: np.ndarray
    bounds: tuple  # B_own and B_shared
    response: np.ndarray  # u and v, (2, channel)
    variance: np.ndarray
    kernels: list
    bases: list

    def bound(self, geometry, C=1):
        """Give the precision Pi of equation (5), for this response to the geometry."""
        total = self.response[0] @ self.response[0]
        geometry = np.clip(geometry, priors.LEAST_SHARE_OF_GEOMETRY * total, total)
        covariance = (total * self.bounds[0] + geometry * self.bounds[1]) / C
        return block_diag(0, 0, inv(covariance))

    def process_options(self, scales, size, pi, gamma):
        """List the options, as (prior, covariance, member, sum of coefficients)."""
        N, (largest, _) = len(self.J), max(scales)
        top = priors.LARGEST * max(min(largest, size), priors.SMALLEST_RMS_FOR_GRID)
        rungs = ladder(N**-0.5, top, priors.PROCESS_AMPLITUDE_STEP)
        pairs = list(product(rungs, self.kernels))
        P = of_either_scale(pi, np.array([a for a, _ in pairs]), scales, gamma)
        matrices = [0, *(a**2 * kernel for a, kernel in pairs)]
        return [(p, K, None, np.zeros(N)) for p, K in zip(P, matrices, strict=True)]

    def basis_options(self, index, rho, scales, others, most=1.0):
        """List those of one basis in the same way."""
        N, basis = len(self.J), self.bases[index]
        top = priors.LARGEST * max(rho, priors.SMALLEST_RMS_FOR_GRID)
        rungs = ladder(0.5 * N**-0.5, top, priors.BASIS_AMPLITUDE_STEP)
        pairs = list(product(rungs, range(len(basis.members))))
        amplitudes = np.array([a for a, _ in pairs])
        if basis.vague:
            P = of_either_scale(min(basis.prior, most), amplitudes, scales, 0)
        else:
            P = presence(basis.prior, amplitudes / rho, 0)
        members = [None, *(member for _, member in pairs)]
        seen = {best[index] for best in others} - {None}
        if seen and not basis.vague:
            theirs = P * [member in seen for member in members]
            share = priors.P_IN_OTHER_SOURCE
            P = (1 - share) * P + share * theirs / theirs.sum()
        widths = [0 * basis.members[0], *(a * basis.members[m] for a, m in pairs)]
        matrices = [basis.basis.T * w**2 @ basis.basis for w in widths]
        # The covariance of the series with the sum of the coefficients.
        sums = [w**2 @ basis.basis for w in widths]
        return list(zip(P, matrices, members, sums, strict=True))

    def weigh(self, choices, z, S, R, Pi, tempering):
        """Equations (5) and (7). Give all models, their weights and inverse Sigma.

        The courses S are free in the evidence, and have their prior in that Sigma.
        """
        J, models = self.J, list(product(*choices))
        log_prior = np.log([[option[0] for option in m] for m in models]).sum(axis=1)
        white = np.diag(self.variance)
        Sigma = np.array([white + sum(option[1] for option in m) for m in models])
        inverse, X = inv(Sigma), np.hstack([J, S.T])
        G, nu, b = X.T @ inverse @ X, R * (len(X) - X.shape[1]), slice(2, J.shape[1])
        alpha = inv(G) @ X.T @ inverse @ z.T
        Q = np.einsum("ti,mts,msi->m", z.T, inverse, z.T - X @ alpha, optimize=True)
        Xi = (Q / nu)[:, None, None] * inv(G)[:, b, b] + inv(Pi[b, b])
        chi2 = np.sum(alpha[:, b] * (inv(Xi) @ alpha[:, b]), axis=(1, 2))
        log_Z = -R / 2 * (slogdet(Sigma)[1] + slogdet(G)[1] + slogdet(Xi)[1])
        log_Z -= nu / 2 * np.log(Q) + (nu + R * Xi.shape[1]) / 2 * np.log(1 + chi2 / nu)
        with_courses = inv(Sigma + S.T @ S / len(z))
        return models, softmax(log_prior + tempering * log_Z), with_courses

    def average(self, z, Pi, size, others=(), courses=None):
        """Equations (4) to (8), for one source z (1, time).

        Given the sources' ``courses`` (source, time), z is the remainder instead.
        """
        J, (N, p), C = self.J, self.J.shape, len(z)
        if courses is None:
            S, R, gamma, tempering = np.zeros((0, N)), 1, 1, priors.TEMPERING
            pi = priors.P_SOURCE_PROCESS
        else:
            S, R, gamma, tempering = courses, C - len(courses), 0, 1.0
            pi = priors.P_REMAINDER_PROCESS
        nu = R * (N - p - len(S))

        def excess_rms(squares):
            least = priors.UNDETECTABLE_VARIANCE / np.sqrt(N)
            return np.sqrt(max(squares / nu - 1, least))

        def fitted(inverse):
            G = J.T @ inverse @ J
            H = inv(G) @ J.T @ inverse
            P = inverse - inverse @ J @ H
            return G, H, P, np.einsum("mij,ij->m", P, z.T @ z)

        rho = excess_rms(np.sum((z @ off(J[:, :2])) ** 2 / self.variance))
        every = list(enumerate(self.bases))

        def scale_beside(indices):
            choices = [self.basis_options(i, rho, (), others) for i in indices]
            _, W, inverse = self.weigh(choices, z, S, R, Pi, tempering)
            left = excess_rms(fitted(inverse)[3][W.argmax()])
            return min(priors.LEFT_SCALE * left, rho)

        whole = scale_beside([i for i, basis in every if basis.measured])
        left = scale_beside([i for i, basis in every if not basis.vague])
        scales = [(whole, 1 - priors.P_LEFT), (left, priors.P_LEFT)]
        if courses is not None:
            quiet = priors.P_QUIET_REMAINDER
            scales = [(max(whole, left), 1 - quiet), (priors.REMAINDER_SCALE, quiet)]
        choices = [self.process_options(scales, size, pi, gamma)]
        most = 1.0 if courses is None else priors.P_VAGUE_IN_REMAINDER
        choices += [self.basis_options(i, rho, scales, others, most) for i, _ in every]
        models, W, inverse = self.weigh(choices, z, S, R, Pi, tempering)
        G, H, P, Q = fitted(inverse)
        s2 = Q / (nu - 2)

        def mean(values):
            return np.tensordot(W, values, 1)

        def covariance(within, estimates):
            spread = estimates - mean(estimates)
            return mean(s2[:, None, None] * within + spread @ spread.mT / R)

        V = covariance(inv(G), H @ z.T)
        # The courses' coefficients, conditioned on z as for any Gaussian.
        within = np.eye(len(S)) / C - S @ P @ S.T / C**2
        tau = np.diag(covariance(within, S @ P @ z.T / C))
        top = W.argmax()
        best = tuple(option[2] for option in models[top][1:])
        M = mean(P) / mean(s2)
        sums = np.array([[option[3] for option in m[1:]] for m in models])
        followed = mean(sums @ P) @ z.T
        return Average(
            W, best, P[top] / s2[top], mean(H), V, M, mean(s2), tau, followed
        )


def separate(y, U, w, noise, size):
    """Refine the unit vectors w (source, channel), and average each source's models."""

    def average(row, others=()):
        Pi = noise.bound((row @ noise.response[1]) ** 2)
        return noise.average(row[None] @ y, Pi, size, others)

    averages = [average(row) for row in w]
    if len(w) == 1:
        return w, averages
    for _ in range(priors.DEMIXING_REFINEMENTS):
        # For two sources, the likeliest de-mixing diagonalises both informations.
        first, second = (U.T @ y @ a.best_precision @ y.T @ U for a in averages)
        w = (U @ eigh(first, second)[1]).T
        w /= np.linalg.norm(w, axis=1, keepdims=True)
        averages = [average(w[j], [averages[1 - j].best]) for j in (0, 1)]
    return w, averages


def with_crosstalk(j, averages, cleaned):
    """Equation (9)."""
    others = [i for i in range(len(averages)) if i != j]
    X, own = cleaned[others].T, averages[j]
    Omega, L = inv(np.eye(len(others)) + X.T @ own.M @ X), own.H @ X
    V = own.V + L @ Omega @ L.T
    V = V + sum(Omega[n, n] * averages[i].V for n, i in enumerate(others))
    return V[1:, 1:]


def mended(courses, V, loadings, weak, J):
    """Equation (17). ``loadings`` (source, sum) are those of the ``weak`` sums."""
    shapes = J[:, 1:]
    left = (weak - loadings.T @ courses).ravel()
    design = np.kron(loadings.T, shapes)
    prior = priors.WITNESS_PRECEDENCE * block_diag(*V)
    leaks = np.linalg.solve(design.T @ design + inv(prior), design.T @ left)
    left = inv(design.T @ design + inv(block_diag(*V)))
    own = np.arange(len(left)).reshape(len(courses), -1)
    courses = courses + leaks.reshape(len(courses), -1) @ shapes.T
    return courses, [left[np.ix_(each, each)] for each in own]


def event_prior(transit, rows, beta, eta):
    """Equation (13), as rows of unit variance: ``design @ step = target``.

    The unknowns are each channel's own parameters in turn, the geometry, and beta.
    """
    C, own = len(rows), 1 if transit.limb_prior is None else 3
    shared = 0 if transit.geometry_widths is None else 3
    unit = np.eye(C * own + shared + beta.size)
    design, target = [], []
    for i in range(shared):
        omega = transit.geometry_widths[i]
        design.append(unit[C * own + i] / omega)
        target.append((transit.start[0, 3 + i] - rows[0, 3 + i]) / omega)
    if transit.limb_prior is not None:
        typical, trends = transit.limb_prior[0], transit.limb_trend()
        of_beta = unit[-beta.size :].reshape(*beta.shape, -1)
        for c, u in product(range(C), range(2)):
            trend, width = LIMB_SPREAD[u] * trends[c], LIMB_SPREAD[u] * eta
            design.append((unit[c * own + 1 + u] - trend @ of_beta[u]) / width)
            target.append((typical[u] + trend @ beta[u] - rows[c, 1 + u]) / width)
        design += list(unit[-beta.size :])
        target += list(-beta.ravel())
    return np.reshape(design, (-1, len(unit))), np.array(target)


def solve(transit, rows, flux, sigma, amplitudes, H0, Gamma):
    """Equations (12) to (14). ``amplitudes`` takes y to q."""
    rows, C = rows.copy(), len(flux)
    own = 1 if transit.limb_prior is None else 3
    beta = np.zeros((2, 0 if transit.limb_prior is None else 3))

    def step(q, D, eta):
        design, target = event_prior(transit, rows, beta, eta)
        E = np.diag(np.arange(D.shape[1]) < C * own)
        covariance = inv(D.T @ inv(Gamma) @ D + design.T @ design + E)
        pull = D.T @ inv(Gamma) @ q + design.T @ target
        misfit = q @ inv(Gamma) @ q + target @ target - pull @ covariance @ pull
        evidence = (slogdet(covariance)[1] - misfit) / 2 - 2 * C * np.log(eta)
        return covariance @ pull, covariance, evidence

    for _ in range(20):
        q = amplitudes(transit.residual(flux, rows) / sigma[:, None]).ravel()
        each = [H0 @ transit.derivatives(rows[c]) / sigma[c] for c in range(C)]
        of_own = block_diag(*(d[:, :own] for d in each))
        of_geometry = np.vstack([d[:, own:] for d in each])
        D = np.hstack([of_own, of_geometry, np.zeros((len(of_own), beta.size))])
        D = np.pad(D, ((0, len(q) - len(D)), (0, 0)))  # witnesses have no parameters
        etas, odds = transit.limb_scatters()
        weights = softmax([step(q, D, eta)[2] for eta in etas] + np.log(odds))
        delta, covariance, _ = step(q, D, np.sqrt(weights @ etas**2))
        seen = len(delta) - beta.size
        rows[:, :own] += delta[: C * own].reshape(C, own)
        rows[:, 3 : 3 + seen - C * own] += delta[C * own : seen]
        beta += delta[seen:].reshape(beta.shape)
        if np.all(np.abs(delta / np.sqrt(np.diag(covariance)))[:seen] < TOLERANCE):
            depths = own * np.arange(C)
            return rows, covariance[np.ix_(depths, depths)]
    raise RuntimeError("The dense fit did not converge.")


def one_pass(transit, rows, flux, supplied_variance, mixing, sigma, bases, witnessed):
    """Model the noise about the event that ``rows`` describe, and solve again."""
    (J, bounds), r = transit.mean_jacobian(rows), transit.residual(flux, rows)
    N = len(J)
    known = np.hstack([J, witnessed.strong.T]) if witnessed else J
    unexplained = off(known) * np.sqrt((N - 2) / np.trace(off(known)))
    sigma, unpooled = white_noise(r @ unexplained, mixing, sigma, sigma)
    y, U = r / sigma[:, None], orth(mixing / sigma[:, None])
    variance = variance_in_time((y - U @ U.T @ y) @ unexplained, supplied_variance)
    processes = dense_kernels(transit.time, rows[0, 4])
    w = np.linalg.pinv(mixing / sigma[:, None])
    weak = witnessed.weak if witnessed else np.zeros((0, N))
    y, depth = np.vstack([y, weak]), rows[:, 0] / np.sqrt(np.mean(rows[:, 0] ** 2))
    response = np.pad([1 / sigma, depth / sigma], ((0, 0), (0, len(weak))))
    noise = Noise(J, bounds, response, variance, processes, bases)
    if len(weak):
        U, demixing = joined(y @ unexplained, U, w @ U, 0)
        w = demixing @ U.T
    (C, k), rest = U.shape, y - U @ U.T @ y
    w /= np.linalg.norm(w, axis=1, keepdims=True)
    off_event = off(J[:, :2])
    strongest = np.linalg.norm(U.T @ y @ off_event, 2) / np.sqrt(N)
    w, sources = separate(y, U, w, noise, strongest)
    g, z = np.linalg.pinv(w).T, w @ y
    cleaned = np.array([z[j] - J @ sources[j].H @ z[j] for j in range(k)])
    V = [with_crosstalk(j, sources, cleaned) for j in range(k)]
    white = [min(a.noise, 1) * variance * (a.M @ z[j]) for j, a in enumerate(sources)]
    courses, V_course = cleaned - white, []
    for j in range(k):
        Pi = noise.bound((w[j] @ response[1]) ** 2)[1:, 1:]
        V_course.append(inv(inv(V[j]) + Pi))
        courses[j] += J[:, 1:] @ V_course[j] @ Pi @ sources[j].H[1:] @ z[j]
    if len(weak):
        courses, V_course = mended(courses, V_course, g[:, len(flux) :], weak, J)

    excess = max(np.sum((rest @ off_event) ** 2) / ((C - k) * N) - 1, 0)
    Pi = noise.bound(np.sum((off(U) @ response[1]) ** 2), C)
    pooled = noise.average(rest, Pi, np.sqrt(excess), courses=courses)
    H0, H, V0 = pooled.H[1:], [a.H[1:] for a in sources], pooled.V[1:, 1:]
    spoilt = sum(pooled.tau[j] * positive(V_course[j] - V0) for j in range(k))
    nu = (N - J.shape[1] - k) / unpooled
    V0 = nu / (nu - 2) * (V0 + spoilt)  # (10)

    def amplitudes(y):  # (11)
        y = np.vstack([y, weak])
        leaks = [np.outer(g[j], (H0 - H[j]) @ (w[j] @ y)) for j in range(k)]
        return y @ H0.T - sum(leaks)

    Gamma = np.kron(np.eye(C), V0)  # (12)
    for j in range(k):
        Gamma += np.kron(np.outer(g[j], g[j]), positive(V[j] - V0))
    if witnessed:  # (16)
        f = pooled.followed.T + g.T @ np.array([a.followed[:, 0] for a in sources])
        f = f[:, -len(witnessed.strong) :]
        depths = f @ witnessed.strong_leak @ f.T
        depths[len(flux) :, len(flux) :] += witnessed.weak_leak
        h = H0 @ witnessed.template_at(rows)
        Gamma += np.kron(depths, np.outer(h, h))
    rows, covariance = solve(transit, rows, flux, sigma, amplitudes, H0, Gamma)
    weights = [a.weights for a in (*sources, pooled)]
    return Result(sigma, weights, J, [*H, H0], [*V, V0], rows, covariance)


def dense_fit(transit, flux, variance, mixing, sigma, bases_at, witnessed=None):
    """Fit ``flux`` (channel, time), from a first ``mixing`` matrix and noise.

    ``sigma`` and ``variance`` are also the supplied errors' patterns over channels and
    in time. ``bases_at`` gives the bases for an event's rows.
    """
    rows = transit.start
    for passes in range(1, _PASSES + 1):
        bases = bases_at(rows)
        found = one_pass(transit, rows, flux, variance, mixing, sigma, bases, witnessed)
        found.passes = passes
        if transit.geometry_widths is not None:
            moved = np.abs(found.rows - rows)[0, 3:] / transit.geometry_widths
            if moved.max() > _AT_LIMIT * _TRUST:
                raise RuntimeError(f"The geometry left the trust region: {moved}.")
        change = transit.residual(flux, found.rows) - transit.residual(flux, rows)
        beyond = change - change @ found.jacobian @ np.linalg.pinv(found.jacobian)
        if np.sum((beyond / found.sigma[:, None]) ** 2) < _SETTLED * len(flux):
            break
        rows = found.rows
    return found

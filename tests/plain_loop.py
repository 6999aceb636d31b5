"""The generalised HGF as the paper writes it, in Python floats. It shares no arithmetic with the library."""

from math import exp, isnan, log, pi

import numpy as np
from scipy.optimize import brentq, minimize, root
from scipy.special import expit, logsumexp, softmax, wrightomega
from scipy.stats import norm

import uhgf_jax as hgf


def w_and_delta(child, x):
    kappa, offset, s0, beta = child
    step = exp(min(kappa * x + offset, 700))
    return step / (s0 + step), beta / (s0 + step) - 1


def slope(children, x):
    return sum(c[0] / 2 * w * delta for c in children for w, delta in [w_and_delta(c, x)])


def curvature(children, x):
    return sum(c[0] ** 2 / 2 * w * (w + (2 * w - 1) * delta) for c in children for w, delta in [w_and_delta(c, x)])


def concave_curvature(children, x):
    return sum(c[0] ** 2 / 2 * w * (1 - w) for c in children for w, _ in [w_and_delta(c, x)])


def unbounded(mu, precision, children, refined=False):
    def energy(x):
        logs = [np.logaddexp(log(s0) if s0 else -np.inf, kappa * x + offset) for kappa, offset, s0, _ in children]
        costs = [log_s + child[3] * exp(min(-log_s, 700)) for log_s, child in zip(logs, children, strict=True)]
        return -(sum(costs) + precision * (x - mu) ** 2) / 2

    precisions = [precision + concave_curvature(children, mu)]
    means = [mu + slope(children, mu) / precisions[0]]
    for kappa, offset, _, beta in children:
        gamma, c = kappa * mu + offset, kappa**2 / (2 * precision)
        x = (gamma - c + wrightomega(log(beta * c) + c - gamma) - offset) / kappa
        full = precision + curvature(children, x)
        precisions.append(full if full > 0 else precision + concave_curvature(children, x))
        means.append(x + (slope(children, x) - precision * (x - mu)) / precisions[-1])
        if refined:
            precisions[-1] = precision + max(0, curvature(children, means[-1]))
            means[-1] += (slope(children, means[-1]) - precision * (means[-1] - mu)) / precisions[-1]
    weights, means = softmax([energy(mean) for mean in means]), np.array(means)
    mean = weights @ means
    return mean, weights @ (1 / np.array(precisions) + (means - mean) ** 2)


def softmax_mode(weights, means, variances, outcome):
    """The mode of softmax(weights x) at the outcome times x's normal priors, and the diagonal of the curvature."""

    def cost(x):
        return logsumexp(weights @ x) - outcome @ weights @ x + ((x - means) ** 2 / variances).sum() / 2

    def gradient(x):
        return weights.T @ (softmax(weights @ x) - outcome) + (x - means) / variances

    def hessian(x):
        p = softmax(weights @ x)
        return weights.T @ (np.diag(p) - np.outer(p, p)) @ weights + np.diag(1 / variances)

    near = minimize(cost, means, jac=gradient, hess=hessian, method="trust-exact", options={"gtol": 1e-9}).x
    mode = root(gradient, near, jac=hessian, tol=1e-14).x  # a minimum is too flat to give all the digits
    return mode, np.diag(hessian(mode))


def rows_of(node):
    codes = range(node.categories)
    starts = [f"{node.name}{code}_" for code in codes] if node.transitions else [node.name]
    return [[f"{start}{code}" for code in codes] for start in starts]


class PlainFilter:
    """`derivatives` maps each coupling function to plain forms of itself and its first two derivatives."""

    def __init__(self, network, params, derivatives=None):
        self.network, self.p = network, network.default_params | params
        self.p |= {own: self.p[name] for name, owns in network._arguments()["tied"].items() for own in owns}
        self.node = {node.name: node for node in network.nodes}
        self.kind = {node.name: type(node) for node in network.nodes}
        self.columns = [name for name, kind in self.kind.items() if kind is not hgf.State]
        self.tables = {
            name: rows_of(self.node[name]) for name in self.columns if self.kind[name] is hgf.CategoricalInput
        }
        self.row = {cell: row for rows in self.tables.values() for row in rows for cell in row}
        self.kind |= dict.fromkeys(self.row, hgf.BinaryInput)
        self.states = [name for name, kind in self.kind.items() if kind is hgf.State]
        self.value = [edge for edge in network.edges if isinstance(edge, hgf.ValueCoupling)]
        self.volatility = [edge for edge in network.edges if isinstance(edge, hgf.VolatilityCoupling)]
        self.g = {None: (lambda x: x, lambda x: 1.0, lambda x: 0.0)} | (derivatives or {})

    def alpha(self, edge):
        return self.p[f"alpha_{edge.child}_{edge.parent}"]

    def kappa(self, edge):
        return self.p[f"kappa_{edge.child}_{edge.parent}"]

    def weighted(self, child, belief):
        """The mean and variance of the weighted sum of a child's value parents."""
        parents = [(self.alpha(e), self.g[e.function], *belief(e.parent)) for e in self.value if e.child == child]
        return sum(a * g[0](m) for a, g, m, _ in parents), sum((a * g[1](m)) ** 2 * s for a, g, m, s in parents)

    def tonic(self, child, without=None):
        others = [e for e in self.volatility if e.child == child and e is not without]
        return self.p[f"omega_{child}"] + sum(self.kappa(e) * self.old[e.parent][0] for e in others)

    def noise(self, name):
        if self.node[name].noise:
            return self.covariates[self.node[name].noise]
        return self.p[f"variance_{name}"] if f"variance_{name}" in self.p else exp(self.tonic(name))

    def logit(self, name):
        level = self.weighted(name, self.hat.get)[0]
        others = [self.weighted(cell, self.hat.get)[0] for cell in self.row.get(name, ()) if cell != name]
        return level - logsumexp(others) if others else level

    def joint(self, name):
        """The densities of a noisy signal together with a 0, and with a 1."""
        p, centres = self.probability(name), [self.p[f"eta{outcome}_{name}"] for outcome in (0, 1)]
        return np.array([1 - p, p]) * norm.pdf(self.u[name], centres, self.noise(name) ** 0.5)

    def outcome(self, name):
        """The probability that it was a 1, and the curvature that is lost to not knowing."""
        if self.kind[name] is not hgf.NoisyBinaryInput:
            return self.u[name], 0.0
        z = self.joint(name)[1] / self.joint(name).sum()
        return z, z * (1 - z)

    def probability(self, name):
        p = expit(self.logit(name))
        return p if self.network.binary_update != "standard" else min(max(p, 0.001), 0.999)

    def seen(self, name):
        if name in self.u:
            return not isnan(self.u[name])
        return any(self.seen(edge.child) for edge in self.network.edges if edge.parent == name)

    def posterior(self, name):
        if name not in self.new:
            self.new[name] = self.update(name) if self.seen(name) else self.hat[name]
        return self.new[name]

    def joint_mode(self, cells):
        """Each parent's (mean, precision), for the row of cells that was observed."""
        edges = [edge for edge in self.value if edge.child in cells]
        parents = sorted({edge.parent for edge in edges})
        weights = np.zeros((len(cells), len(parents)))
        for edge in edges:
            weights[cells.index(edge.child), parents.index(edge.parent)] = self.alpha(edge)
        outcome = np.array([self.u[cell] for cell in cells])
        found = softmax_mode(weights, *np.transpose([self.hat[name] for name in parents]), outcome)
        return dict(zip(parents, np.transpose(found), strict=True))

    def update(self, name):
        (mu_hat, s_hat), previous, t = self.hat[name], self.old[name][0], self.t
        precision, pull, exact, children, centre = 1 / s_hat, 0.0, [], [], mu_hat
        for edge in (e for e in self.value if e.parent == name and self.seen(e.child)):
            child, alpha, (_, g1, g2) = edge.child, self.alpha(edge), self.g[edge.function]
            if self.kind[child] not in (hgf.State, hgf.ContinuousInput):
                p, (z, doubt) = self.probability(child), self.outcome(child)
                if self.network.binary_update == "joint" and child in self.row:
                    centre, precision = self.joint_mode(self.row[child])[name]
                elif self.network.binary_update != "standard":
                    exact.append((alpha, self.logit(child), z, doubt))
                else:
                    precision, pull = precision + alpha**2 * max(0, p * (1 - p) - doubt), pull + alpha * (z - p)
                continue
            if self.kind[child] is hgf.State:
                gain, at, s = t * alpha, previous, self.hat[child][1]
                error = self.posterior(child)[0] - self.hat[child][0]
            else:
                gain, at, s = alpha, mu_hat, self.noise(child)
                error = self.u[child] - self.weighted(child, self.hat.get)[0]
            bent = -gain * g2(at) * error / s
            precision += (gain * g1(at)) ** 2 / s + (bent if self.network.update == "classic" else max(bent, 0))
            pull += gain * g1(at) * error / s
        mu = centre + pull / precision
        if exact:

            def gradient(x, centre=mu):
                return sum(a * (u - expit(z + a * (x - mu_hat))) for a, z, u, _ in exact) - precision * (x - centre)

            mu = brentq(gradient, -1e4, 1e4, xtol=1e-14)
            precision += sum(
                a * a * max(0, p * (1 - p) - d) for a, z, _, d in exact for p in [expit(z + a * (mu - mu_hat))]
            )
        for edge in (e for e in self.volatility if e.parent == name and self.seen(e.child)):
            child, offset = edge.child, self.tonic(edge.child, edge)
            if child in self.u:
                mean, variance = self.weighted(child, self.posterior)
                children.append((self.kappa(edge), offset, 0.0, variance + (self.u[child] - mean) ** 2))
            else:
                mean, variance = self.posterior(child)
                beta = variance + (mean - self.hat[child][0]) ** 2
                children.append((self.kappa(edge), offset + log(t), self.old[child][1], beta))
        if not children:
            return mu, 1 / precision
        if self.network.update in ("uhgf", "refined"):
            return unbounded(mu, precision, children, self.network.update == "refined")
        if self.network.update == "ehgf":
            mu += slope(children, previous) / precision
            return mu, 1 / (precision + sum(max(0, curvature([child], mu)) for child in children))
        precision += curvature(children, previous)
        return mu_hat + (pull + slope(children, previous)) / precision, 1 / precision

    def chances(self, name):
        rows = [softmax([self.weighted(cell, self.hat.get)[0] for cell in row]) for row in self.tables[name]]
        return self.origin[name] @ np.array(rows)

    def read(self, row):
        self.u = dict(zip(self.columns, np.atleast_1d(row), strict=True))
        for name, rows in self.tables.items():
            for cells, weight in zip(rows, self.origin[name], strict=True):
                known = weight == 1 and not isnan(self.u[name])
                self.u |= {cell: float(self.u[name] == code) if known else np.nan for code, cell in enumerate(cells)}

    def move_on(self):
        for name in (name for name in self.tables if self.node[name].transitions):
            chances = self.chances(name)
            self.origin[name] = chances if isnan(self.u[name]) else np.eye(len(chances))[int(self.u[name])]

    def score(self, name):
        if name in self.tables:
            return log(self.chances(name)[int(self.u[name])])
        if self.kind[name] is hgf.NoisyBinaryInput:
            return log(self.joint(name).sum())
        if self.kind[name] is not hgf.ContinuousInput:
            return self.u[name] * log(self.probability(name)) + (1 - self.u[name]) * log(1 - self.probability(name))
        mean, variance = self.weighted(name, self.hat.get)
        variance += self.noise(name)
        return -(log(2 * pi * variance) + (self.u[name] - mean) ** 2 / variance) / 2

    def run(self, trials):
        """Each state's (mean, variance) on every trial, and the log-likelihood."""
        p, history, total = self.p, {name: [] for name in self.states}, 0.0
        for k, row in enumerate(trials.inputs):
            if k == 0 or (trials.reset is not None and trials.reset[k]):
                self.old = {name: (p[f"mean0_{name}"], p[f"variance0_{name}"]) for name in self.states}
                self.origin = {name: np.full(len(rows), 1 / len(rows)) for name, rows in self.tables.items()}
            self.covariates = {name: values[k] for name, values in trials.covariates.items()}
            self.read(row)
            self.t, self.hat, self.new = 1.0 if trials.dt is None else trials.dt[k], {}, {}
            for name, (mu, s) in self.old.items():
                drift = (
                    p[f"rho_{name}"] + p[f"phi_{name}"] * (p[f"m_{name}"] - mu) + self.weighted(name, self.old.get)[0]
                )
                self.hat[name] = p[f"lambda_{name}"] * mu + self.t * drift, s + self.t * exp(self.tonic(name))
            total += sum(self.score(name) for name in self.columns if self.seen(name))
            if not (self.network.on_missing == "skip" and np.isnan(row).all()):
                self.move_on()
                self.old = {name: self.posterior(name) for name in self.states}
            for name in self.states:
                history[name].append(self.old[name])
        return {name: np.transpose(rows) for name, rows in history.items()}, total

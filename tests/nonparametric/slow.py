"""The estimators written out over patients x times, from their definitions and nothing of fpm's."""

import numpy as np

from tests.support.simulated import true_rate

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
POINTS, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2


class Walk:
    """Every patient's rates and cumulative hazards on a grid that holds every change in them.

    `own` and `reference` multiply the simulated life table's rates.
    """

    def __init__(self, frame, times, own=1.0, reference=None, step=0.25, extra=()):
        self.times, self.exit, self.dead = np.asarray(times), frame.t.to_numpy(), frame.dead == 1
        self.entry = frame.get("entry", 0 * frame.t).to_numpy()
        self.cases = frame.get("w", 1 + 0 * frame.t).to_numpy(dtype=float)
        self.factor = frame.get("factor", 1 + 0 * frame.t).to_numpy(dtype=float)
        age, year, sex = (frame[name].to_numpy() for name in ("age", "year", "sex"))
        horizon = max(times)
        changes = [k - start % 1 for start in (age, year) for k in range(1, int(horizon) + 2)]
        grid = [self.exit, self.entry, times, np.arange(0, horizon, step), extra, *changes]
        grid = np.unique(np.concatenate(grid))
        self.grid = grid[grid <= horizon]
        self.width, end = np.diff(self.grid)[:, None], self.grid[1:, None]
        rate = true_rate(age + end - self.width / 2, year + end - self.width / 2, sex)
        self.own, self.reference = own * rate, (own if reference is None else reference) * rate
        self.present = (self.entry < end) & (self.exit >= end)
        self.dying = self.present & (self.exit == end) & self.dead.to_numpy()
        self.at = np.searchsorted(self.grid, times)

    def log_weight(self, slope, fraction):
        return np.cumsum(slope * self.width, axis=0) - (1 - fraction) * slope * self.width

    def shares(self, slope, fraction, present=None):
        """Each patient's share of the weight at risk, `fraction` of the way through each step."""
        present = self.present if present is None else present
        logs = np.where(present, self.log_weight(slope, fraction), -1e300)
        weight = np.exp(logs - logs.max(axis=1, keepdims=True)) * present * self.cases * self.factor
        return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)

    def integral(self, slope, hazard, upto=1.0, present=None):
        """Integrate the weighted mean of a hazard over the first part of each step."""
        means = [(self.shares(slope, upto * x, present) * hazard).sum(axis=1) for x in POINTS]
        return upto * self.width[:, 0] * (WEIGHTS @ means)

    def untied(self, dying):
        """The share of each risk set left if one typical death of the tied ones were spared."""
        deaths, squares = dying.sum(axis=1), (dying**2 / self.cases).sum(axis=1)
        return np.minimum(1 - deaths + squares / np.maximum(deaths, 1e-300), 1)

    def product(self, slope, removed):
        """Return survival at every grid point, and the variance of its logarithm."""
        dying = self.shares(slope, 1) * self.dying
        steps = np.exp(self.integral(slope, removed)) * (1 - dying.sum(axis=1))
        variance = (dying**2 / self.cases).sum(axis=1) / self.untied(dying)
        return np.append(1, np.cumprod(steps)), np.append(0, np.cumsum(variance))

    def survival(self, slope, removed):
        survival, variance = self.product(slope, removed)
        return survival[self.at], (survival * np.sqrt(variance))[self.at]

    def mean_expected(self, rate):
        alive = np.exp(-self.log_weight(rate, 1))
        weights = self.cases * self.factor * (self.entry == 0)
        return np.append(1, np.average(alive, axis=1, weights=weights))[self.at]

    def net(self, method, potential=None):
        """Return the estimate and its standard error."""
        none, adjusted = 0 * self.own, self.own - self.reference
        slopes = {"pohar_perme": self.own, "ederer2": none, "sasieni_brentnall": adjusted}
        if method in slopes:
            return self.survival(slopes[method], self.own)
        expected = self.mean_expected(self.own)
        if method == "hakulinen":
            steps = self.integral(-self.own, self.own, present=potential >= self.grid[1:, None])
            expected = np.exp(-np.append(0, np.cumsum(steps)))[self.at]
        observed, se = self.survival(none, none)
        return observed / expected, se / expected

    def ratio_index(self):
        """Equation 4 of Sasieni and Brentnall, at times when no one is censored."""
        end = self.grid[1:, None]
        weight = np.exp(self.log_weight(self.own - self.reference, 1)) * self.cases * self.factor
        censored = ((self.exit == end) & ~self.dying) @ self.cases
        uncensored = np.cumprod(1 - censored / ((self.present & ~self.dying) @ self.cases))
        expected = (weight * np.exp(-self.log_weight(self.own, 1))).sum(axis=1)
        return ((weight * (self.exit > end)).sum(axis=1) / uncensored / expected)[self.at - 1]

    def all_cause(self):
        return self.survival(self.own - self.reference, self.own - self.reference)

    def crude(self):
        """Return the probabilities of the disease, with its standard error, and of other causes."""
        slope = self.own - self.reference
        survival, variance = self.product(slope, slope)
        disease, other = np.zeros((2, len(survival) - 1))
        for x, weight in zip(POINTS, WEIGHTS, strict=True):
            alive = survival[:-1] * np.exp(self.integral(slope, slope, x)) * self.width[:, 0]
            disease -= weight * alive * (self.shares(slope, x) * self.own).sum(axis=1)
            other += weight * alive * (self.shares(slope, x) * self.reference).sum(axis=1)
        before = survival[:-1] * np.exp(self.integral(slope, slope))
        disease += before * (self.shares(slope, 1) * self.dying).sum(axis=1)
        disease, other = np.append(0, np.cumsum(disease)), np.append(0, np.cumsum(other))
        before *= self.untied(self.shares(slope, 1) * self.dying)
        variances = [
            (before[:j] - (disease[j] - disease[1 : j + 1])) ** 2 @ np.diff(variance)[:j]
            for j in self.at
        ]
        return disease[self.at], np.sqrt(variances), other[self.at]

    def log_rank(self, groups):
        """Return the scores and their covariance."""
        member = (groups[:, None] == np.unique(groups)).astype(float)

        def at(fraction):
            weight = np.exp(self.log_weight(self.own, fraction)) * self.present * self.cases
            total = np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
            return weight, member - (weight @ member / total)[:, None, :]

        weight, contrast = at(1)
        score = np.einsum("ti,tig->g", weight * self.dying, contrast)
        untied = self.untied(self.shares(self.own, 1) * self.dying)[:, None]
        squares = weight**2 / self.cases * self.dying * np.minimum(untied * 1.02**2, 1)
        cov = np.einsum("ti,tig,tih->gh", squares, contrast, contrast)
        for x, size in zip(POINTS, WEIGHTS, strict=True):
            weight, contrast = at(x)
            score -= size * np.einsum("ti,tig->g", weight * self.own * self.width, contrast)
        return score, cov


def life_table(frame, breaks, actuarial):
    """Walk each patient through the intervals; return Pohar Perme, its se, and Ederer II."""
    margin = 0 if actuarial else 1e-4
    cumulative, rows = np.zeros(len(frame)), []
    for start, end in zip(breaks[:-1], breaks[1:], strict=True):  # noqa: RUF007
        sums = dict.fromkeys(("n", "d", "c", "y", "p", "un", "ud", "uc", "uy", "ue", "uu"), 0.0)
        for i, patient in enumerate(frame.itertuples()):
            rate = true_rate(
                patient.age + start + margin, patient.year + start + margin, patient.sex
            )
            u = np.exp(cumulative[i] + rate * (end - start) / 2)
            cumulative[i] += rate * (end - start)
            if patient.entry >= end or patient.t < start:
                continue
            leaves, since = patient.t < end, max(start, patient.entry)
            d, c = leaves and patient.dead == 1, leaves and patient.dead == 0
            rough = (end - since) / (2 if leaves else 1)
            parts = (1, d, c, min(patient.t, end) - since, np.exp(-rate * (end - start)), u, u * d)
            parts += (u * c, u * rough, u * rough * rate, u * u * d)
            for name, part in zip(sums, parts, strict=True):
                sums[name] += patient.w * part
        n, d, c, y, p, un, ud, uc, uy, ue, uu = sums.values()
        k = end - start
        if actuarial:
            net, observed = (1 - ud / (un - uc / 2)) * np.exp(k * ue / uy), 1 - d / (n - c / 2)
        else:
            net, observed = np.exp(-k * (ud - ue) / uy), np.exp(-k * d / y)
        rows.append((net, k**2 * uu / uy**2, observed / (p / n)))
    net, variance, relative = np.array(rows).T
    return np.cumprod(net), np.cumprod(net) * np.sqrt(np.cumsum(variance)), np.cumprod(relative)

"""Slow and plain versions of the area-level formulas, for any covariance matrix of the effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.linalg import inv, slogdet
from scipy.optimize import minimize


@dataclass
class Dense:
    x: np.ndarray
    y: np.ndarray  # NaN where unsampled
    errors: np.ndarray  # Ψ of all rows
    effects: object  # from parameters to G of all rows

    def parts(self, theta):
        """G, V⁻¹ with 0 for the unsampled rows, Q, P, and the weights of the BLUP at known β."""
        sampled, g = np.ix_(*[~np.isnan(self.y)] * 2), self.effects(theta)
        precision = np.zeros_like(g)
        precision[sampled] = inv((g + self.errors)[sampled])
        q = inv(self.x.T @ precision @ self.x)
        return g, precision, q, precision - precision @ self.x @ q @ self.x.T @ precision, g @ precision

    def deviance(self, theta):
        g, _, q, p, _ = self.parts(theta)
        y, sampled = np.nan_to_num(self.y), np.ix_(*[~np.isnan(self.y)] * 2)
        return slogdet((g + self.errors)[sampled])[1] - slogdet(q)[1] + y @ p @ y

    def lowest_deviance(self, starts, bounds):
        return min(minimize(self.deviance, start, bounds=bounds).fun for start in starts)

    def prediction(self, theta):
        g, precision, q, p, _ = self.parts(theta)
        y = np.nan_to_num(self.y)
        return self.x @ q @ self.x.T @ precision @ y + g @ p @ y

    def slopes(self, function, theta, length=1e-6):
        steps = length * np.eye(len(theta))
        return np.array([(function(theta + step) - function(theta - step)) / (2 * length) for step in steps])

    def inverse_information(self, theta, average=False):
        p, by_theta, y = self.parts(theta)[3], self.slopes(self.effects, theta), np.nan_to_num(self.y)
        if average:
            return inv([[y @ p @ j @ p @ k @ p @ y / 2 for k in by_theta] for j in by_theta])
        return inv([[np.trace(p @ j @ p @ k) / 2 for k in by_theta] for j in by_theta])

    def mse_matrix(self, theta, average_information=False):
        """g₁ + g₂ + 2g₃, with the covariances between rows."""
        g, _, q, _, weights = self.parts(theta)
        f, rest = self.inverse_information(theta, average_information), self.x - weights @ self.x
        moved = self.slopes(lambda at: self.parts(at)[4], theta)
        g3 = sum(f[j, k] * moved[j] @ (g + self.errors) @ moved[k].T for j, k in np.ndindex(f.shape))
        return g - weights @ g + rest @ q @ rest.T + 2 * g3

    def g4(self, theta):
        bends = self.slopes(lambda at: self.slopes(self.effects, at, 1e-4), theta, 1e-4)
        rest = np.eye(len(self.y)) - self.parts(theta)[4]
        return rest @ np.tensordot(self.inverse_information(theta), bends) @ rest.T / 2


def group_weights(groups, population):
    """A row for each group, in sorted order."""
    members = np.unique(groups)[:, None] == np.asarray(groups)
    return members * np.asarray(population) / (members @ np.asarray(population))[:, None]


def own_rows(result, table="estimates"):
    rows = getattr(result, table)
    return rows[rows["estimator"] == "fh"]


def arrays(table, links=None):
    sampled, x = table["y"].notna().to_numpy(), np.column_stack([np.ones(len(table)), table[["x1", "x2"]]])
    w = None if links is None else pd.crosstab(links["domain"], links["neighbour"], normalize="index").to_numpy()
    return sampled, x, table["y"].to_numpy()[sampled], table["var_y"].to_numpy()[sampled], w

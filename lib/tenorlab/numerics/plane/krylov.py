"""The exponential of a large sparse matrix on a few vectors, by shift-and-invert Arnoldi.

The space spanned by powers of (1 - shift A)^-1 holds exp(t A) v for a wide range of t, however
stiff A is. So one factorisation and some thirty solves give a whole yield curve.
"""

from typing import Any

import numpy as np

from tenorlab._inputs import Array

_MOST_VECTORS = 60
_MOST_WORK = 1e6  # rows times restarts
_RANGE = 130  # of the durations that share one space


class Exponential:
    """exp(t A), to a relative tolerance in a norm with `weights`; the second are for A'."""

    def __init__(self, matrix: Any, weights: tuple[Array, Array], tol: float) -> None:
        self._matrix, self._weights, self._tol = matrix, weights, tol
        self._shift, self._longest = 0.0, np.inf

    def __call__(self, values: Array, durations: Array, transposed: bool = False) -> list[Array]:
        """Return exp(t A), or its transpose, on columns of values for each ascending t > 0.

        The result is NaN where no space of a practical size will do.
        """
        results: list[Array] = []
        done = 0.0
        while len(results) < len(durations):
            ahead = durations[len(results) :] - done
            if ahead[0] * len(values) > _MOST_WORK * self._longest or not np.isfinite(values).all():
                return results + [np.nan * values] * len(ahead)
            wanted = ahead[ahead <= min(_RANGE * ahead[0], self._longest)]
            steps = wanted if wanted.size else ahead[:1] / np.ceil(ahead[0] / self._longest)
            if found := self._arnoldi(values, steps, transposed):
                values, done = found[-1], done + steps[-1]
                results += found[: wanted.size]
            else:
                self._longest = steps[-1] / 3.9
        return results

    def _arnoldi(self, values: Array, durations: Array, transposed: bool) -> list[Array]:
        """Return the results from one space for each column, or nothing if they do not settle."""
        from scipy.linalg import expm
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        size, columns = values.shape
        shift = np.sqrt(durations[0] * durations[-1]) / 12
        if not shift / 2.5 < self._shift < shift * 2.5:
            matrix = (eye_array(size) - shift * self._matrix).tocsc()
            options = {"diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
            self._shift, self._factors = shift, splu(matrix, "MMD_AT_PLUS_A", **options)
        weights = self._weights[transposed]
        basis = np.empty((columns, _MOST_VECTORS + 1, size))
        small = np.zeros((columns, _MOST_VECTORS + 1, _MOST_VECTORS))
        norms = np.linalg.norm(values.T * weights, axis=1)[:, None]
        basis[:, 0] = values.T * weights / (norms + 1e-300)
        # The shortest and the longest duration are the last to settle.
        extremes, before = np.unique(durations[[0, -1]]), np.zeros(1)
        for m in range(1, _MOST_VECTORS + 1):
            new = self._factors.solve((basis[:, m - 1] / weights).T, "NT"[transposed]).T * weights
            for _ in range(2):
                shares = (basis[:, :m] @ new[..., None])[..., 0]
                new -= (shares[:, None] @ basis[:, :m])[:, 0]
                small[:, :m, m - 1] += shares
            length = np.linalg.norm(new, axis=1)
            # A column whose space is complete goes on with zeros, which keep its matrix regular.
            small[:, m, m - 1] = length = length * (length > 1e-14)
            small[:, m - 1, m - 1] += ~small[:, :m, m - 1].any(axis=1)
            basis[:, m] = new / np.where(length, length, np.inf)[:, None]
            if m < 8 or m % 4:
                continue
            generator = (np.eye(m) - np.linalg.inv(small[:, :m, :m])) / self._shift
            now = expm(extremes[:, None, None, None] * generator)[..., 0]
            change = now.copy()
            change[..., : before.shape[-1]] -= before
            allowed = self._tol * extremes.clip(1e-3, 1)[:, None] * np.abs(now).max(axis=-1)
            if (np.abs(change).max(axis=-1) <= allowed).all() and np.isfinite(now).all():
                if len(durations) > 2:
                    now = expm(durations[:, None, None, None] * generator)[..., 0]
                return [((c[:, None] @ basis[:, :m])[:, 0] * norms / weights).T for c in now]
            before = now
        return []

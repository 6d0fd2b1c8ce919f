"""The compiled part of the HJB solver: march in x by BDF2, with policy iteration on each row."""

import numpy as np

from ofi_gym.engine.compiling.jit import helper, inline, kernel

Array = np.ndarray

CENTRAL, BACKWARD, FORWARD, SECOND = range(4)
WORK_ROWS = 20
_SCAN_STRIDE = 64


@helper
def _solve_banded(bands: Array, values: Array) -> None:
    """Solve a system with two diagonals on each side, in place."""
    size = len(values)
    for j in range(size):
        pivot = 1 / bands[2, j]
        bands[3, j] *= pivot
        bands[4, j] *= pivot
        values[j] *= pivot
        for below in range(1, min(3, size - j)):
            factor = bands[2 - below, j + below]
            bands[3 - below, j + below] -= factor * bands[3, j]
            bands[4 - below, j + below] -= factor * bands[4, j]
            values[j + below] -= factor * values[j]
    for j in range(size - 2, -1, -1):
        values[j] -= bands[3, j] * values[j + 1] + (bands[4, j] * values[j + 2] if j + 2 < size else 0.0)


@inline
def _hamiltonian(menu: Array, k: int, v_x: float, v_y: float) -> float:
    return menu[1, k] - menu[0, k] * v_x - menu[2, k] * v_y


@inline
def _best_of_menu(menu: Array, v_x: float, v_y: float) -> int:
    """The best column of rows (α, g, φ): a coarse scan, then bisection."""
    best, least = 0, np.inf
    for k in range(0, menu.shape[1], _SCAN_STRIDE):
        if _hamiltonian(menu, k, v_x, v_y) < least:
            best, least = k, _hamiltonian(menu, k, v_x, v_y)
    stride = _SCAN_STRIDE // 2
    while stride:
        for k in (max(best - stride, 0), min(best + stride, menu.shape[1] - 1)):
            if _hamiltonian(menu, k, v_x, v_y) < least:
                best, least = k, _hamiltonian(menu, k, v_x, v_y)
        stride //= 2
    return best


@helper
def _choose_slopes(
    stencils: Array, y: Array, leaks: Array, beta: float, diffusion: float, reverting: Array, slopes: Array
) -> None:
    """Central differences where diffusion keeps them from oscillating, blending into upwind ones elsewhere.

    Mean reversion and leakage each get their own side, so that neither turns downwind when the rate changes.
    """
    last = len(y) - 1
    for j in range(last + 1):
        upwind = 1.0
        if 0 < j < last:
            transport = (abs(beta * y[j]) + abs(leaks[j])) * (y[j + 1] - y[j - 1]) / 4
            upwind = 1 - diffusion / transport if transport > diffusion else 0.0
        for k in range(5):
            central = (1 - upwind) * stencils[CENTRAL, k, j]
            reverting[k, j] = central + upwind * stencils[FORWARD if y[j] < 0 else BACKWARD, k, j]
            slopes[k, j] = central + upwind * stencils[FORWARD if leaks[j] < 0 else BACKWARD, k, j]


@kernel
def march(
    model: tuple[float, float, float, float, float],
    x: Array,
    y: Array,
    stencils: Array,
    costs: Array,
    risks: Array,
    menu: Array,
    work: Array,
    values: Array,
    rates: Array,
) -> bool:
    """Fill `values` and `rates`, and return whether every row converged.

    The rows of `costs` are the running and the terminal cost of y. `menu` is empty for a power impact with
    proportional leakage. `work` begins with a first guess of α, g(α) and φ(α).
    """
    beta, diffusion, eta, power, typical = model
    rate, impact, leak, history, previous = work[0], work[1], work[2], work[3], work[4]
    slopes, reverting, bands = work[5:10], work[10:15], work[15:20]
    size = len(y)
    for i in range(len(x)):
        # v_x = weight·v − history
        weight = 1 / x[i] if i == 0 else 1 / (x[1] - x[0]) if i == 1 else 0.75 / (x[1] * i)
        for j in range(size):
            before = costs[1, j] if i == 0 else values[i - 1, j]
            history[j] = weight * (before if i < 2 else (4 * before - values[i - 2, j]) / 3)
            previous[j] = np.inf
        _choose_slopes(stencils, y, leak, beta, diffusion, reverting, slopes)
        row, converged = values[i], False
        for _ in range(100 + size):
            for j in range(size):
                for k in range(5):
                    drift = beta * y[j] * reverting[k, j] + leak[j] * slopes[k, j]
                    bands[k, j] = drift - diffusion * stencils[SECOND, k, j]
                bands[2, j] += rate[j] * weight
                row[j] = impact[j] + costs[0, j] + risks[i] + rate[j] * history[j]
            _solve_banded(bands, row)
            converged = True
            for j in range(size):
                converged &= abs(row[j] - previous[j]) <= 1e-8 * abs(row[j])
                previous[j] = row[j]
                v_x, v_y = weight * row[j] - history[j], 0.0
                for k in range(max(0, 2 - j), min(5, size + 2 - j)):
                    v_y += slopes[k, j] * row[j + k - 2]
                if menu.shape[1]:
                    best = _best_of_menu(menu, v_x, v_y)
                    rate[j], impact[j], leak[j] = menu[0, best], menu[1, best], menu[2, best]
                    rates[i, j] = rate[j] if best else 0.0
                    continue
                gain = max(v_x + eta * v_y, 0.0) / power
                rates[i, j] = gain if power == 2 else gain ** (1 / (power - 1))
                # Limited moves keep the system regular on the way into a pause and out of it.
                rate[j] = min(max(rates[i, j], rate[j] / 8, 1e-12 * typical), 8 * rate[j] + typical)
                impact[j] = rate[j] ** 2 if power == 2 else rate[j] ** power
                leak[j] = eta * rate[j]
            if converged:
                break
        if not converged:
            return False
    return True

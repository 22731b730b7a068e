"""The scheme's state as a Markov chain, and means over its N steps by powers of a matrix.

With g_N = 1 and g_k(u) = E over w of [exp(i z mean - z² variance / 2) g_(k+1)(step(u, w))],
the characteristic function of the log-price is g_0(v0). The mean over w is taken by a rule
that finds the step's kinks, and g is held as a spline. For a step that uses the Lévy area, the mean
is over that too.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.jit.transition_matrices import add_transitions
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Draw, Noise
from cirheston_cli.core.tile import Complexes, Floats, Integers
from cirheston_cli.core.walk.direct import OneStep
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.quadrature.objections import Objection, Untrusted
from cirheston_cli.exact.quadrature.state_space import Extent, Splines
from cirheston_cli.exact.terminal import OfTheVariance

# The rule covers this many standard deviations on each side of zero.
_WIDEST = 8.0
# A panel is halved at most this many times, and a step that needs more panels is given up on.
_DEEPEST, _MOST_PANELS = 22, 40_000
# A scheme counts as a martingale if its forward drifts by less than this over all its steps.
_MARTINGALE_MISS = 1e-7
# Squaring a matrix costs about as much as this many products with a vector.
_SQUARING = 16
# Matrices are worked on in groups of this size, which the processor's cache holds.
_CACHE_BYTES = 2**18

# Each panel has Lobatto's seven points. They include the ends, so no kink can hide beside one.
_LEGENDRE = np.polynomial.legendre.Legendre.basis(6)
_LOBATTO = np.concatenate([[-1], np.sort(_LEGENDRE.deriv().roots().real), [1]])
# These are the points and weights on [0, 1].
_POINTS = (_LOBATTO + 1) / 2
_WEIGHTS = 1 / (42 * _LEGENDRE(_LOBATTO) ** 2)


class Transitions(NamedTuple):
    """Where one step leads, for each state and each point w of the rule.

    Given those, the next state is u, and the move of x is normal with this mean and variance.
    """

    # This is the index of the state that the step starts from.
    source: Integers
    weight: Floats
    u: Floats
    mean: Floats
    variance: Floats


def transitions(
    step: OneStep, states: Floats, splines: Splines, panels: int, tolerance: float
) -> Transitions:
    source, left, width = _adapted_panels(step, states, splines, panels, tolerance)
    order = np.argsort(source, kind="stable")
    Z, weight = _rule(left[order], width[order, None])
    source = np.repeat(source[order], len(_POINTS))
    # The weights from each state are scaled to add up to one.
    weight = weight.ravel() / np.bincount(source, weight.ravel())[source]
    # x is affine in b, so b = 0 gives its mean, and one standard deviation of b its variance.
    sqrt_h = math.sqrt(step.h)
    w = sqrt_h * Z.ravel()
    without_b, with_b = step(states[source], w), step(states[source], w, sqrt_h)
    return Transitions(source, weight, without_b.u, without_b.x, (with_b.x - without_b.x) ** 2)


def transitions_over_areas(
    step: OneStep, states: Floats, splines: Splines, resolution: "Resolution"
) -> Transitions:
    """The transitions for each point of a Gauss-Hermite rule in the Lévy area, together."""
    points, weights = np.polynomial.hermite_e.hermegauss(resolution.areas)
    parts = []
    for z, weight in zip(points, weights / weights.sum(), strict=True):
        with_area = step.with_area(z * math.sqrt(step.h / 12))
        # A point that counts for little needs less care.
        tolerance = resolution.tolerance / (weight * len(points))
        part = transitions(with_area, states, splines, resolution.panels, tolerance)
        parts.append(part._replace(weight=weight * part.weight))
    return Transitions(*map(np.concatenate, zip(*parts, strict=True)))


def _rule(left: Floats, width: float | Floats) -> tuple[Floats, Floats]:
    """The points Z = w / sqrt(h) of these panels, and their weights under the normal density."""
    Z = left[:, None] + width * _POINTS
    return Z, width * _WEIGHTS * np.exp(-Z * Z / 2)


def _adapted_panels(
    step: OneStep, states: Floats, splines: Splines, panels: int, tolerance: float
) -> tuple[Integers, Floats, Floats]:
    """Each panel's state, left end and width. A panel is halved while that changes a test mean."""

    def test_means(source: Integers, left: Floats, width: float) -> Floats:
        Z, weight = _rule(left, width)
        u = step(states[source, None], math.sqrt(step.h) * Z).u
        y = np.abs(np.arcsinh(u / splines.scale))
        # These notice large states, states near zero, and a move into another piece of the spline.
        tests = y, 1 / (1 + y * y), np.searchsorted(splines.breaks[1:-1], u, side="right")
        return np.array([(test * weight).sum(axis=1) for test in tests])

    width = 2 * _WIDEST / panels
    source = np.repeat(np.arange(len(states)), panels)
    left = np.tile(-_WIDEST + width * np.arange(panels), len(states))
    means = test_means(source, left, width)
    sources, lefts, widths = [], [], []
    for depth in range(_DEEPEST + 1):
        half_source, half_left = np.repeat(source, 2), (left[:, None] + [0, width / 2]).ravel()
        half_means = test_means(half_source, half_left, width / 2)
        change = np.abs(half_means[:, ::2] + half_means[:, 1::2] - means).max(axis=0)
        split = (change > tolerance) & (depth < _DEEPEST)
        sources.append(source[~split])
        lefts.append(left[~split])
        widths.append(np.full((~split).sum(), width))

        halves = np.repeat(split, 2)
        source, left, means = half_source[halves], half_left[halves], half_means[:, halves]
        width /= 2
        if len(source) > _MOST_PANELS:
            raise Untrusted(Objection.ROUGH_IN_W)
        if not len(source):
            break
    return np.concatenate(sources), np.concatenate(lefts), np.concatenate(widths)


def require_normal_moves(step: OneStep, states: Floats, x0: float) -> None:
    """The recursion needs a log-price step that adds to x something affine in b."""
    # The step is tried at a few arbitrary increments, in arrays indexed by [state, w, b].
    sqrt_h = math.sqrt(step.h)
    u, w = states[:, None, None], sqrt_h * np.array([[-2.1], [0.3], [1.7]])
    b = np.array([0, 1, -3.3, 0.6, 4.4])
    moves = step(u, w, sqrt_h * b).x
    rounding = 1e-9 * (1 + np.nan_to_num(np.abs(moves)).max(axis=2, keepdims=True))
    at_zero, at_one = moves[..., :1], moves[..., 1:2]
    if (np.abs(at_zero + b * (at_one - at_zero) - moves) > rounding).any():
        raise Untrusted(Objection.NOT_AFFINE_IN_B)
    for x in (x0 - 3, x0 - 0.3, x0, x0 + 0.3, x0 + 3):
        if (np.abs(step(u, w, sqrt_h * b, x).x - x - moves) > rounding).any():
            raise Untrusted(Objection.DEPENDS_ON_X)


def _a_few_at_a_time(matrices: Complexes) -> list[Complexes]:
    count = max(1, _CACHE_BYTES // matrices[0].nbytes)
    return [matrices[first : first + count] for first in range(0, len(matrices), count)]


def _applied(matrices: Complexes, power: int, last: Floats | float) -> Complexes:
    """Each matrix's power times the coefficients of g_N. Those of g_N = 1 are ones."""
    g = np.ones((*matrices.shape[:2], 1), dtype=np.complex128) * np.reshape(last, (-1, 1))
    # Square the matrices while that saves work, and then apply what is left of their power.
    while power > 2 * _SQUARING:
        if power % 2:
            g = matrices @ g
        matrices, power = matrices @ matrices, power // 2
    for _ in range(power):
        g = matrices @ g
    return np.asarray(g[..., 0])


class Resolution(NamedTuple):
    # The splines have this many knots for each unit of their stretched scale.
    knots_per_unit: float
    # They cover this multiple of the state's extent.
    reach: float
    # The rule in w starts from this many panels, and halves them down to this tolerance.
    panels: int
    tolerance: float
    # The arguments of phi are this far apart.
    spacing: float
    # The rule in the Lévy area, if the step uses it, has this many points.
    areas: int
    # A geometric mean is taken over at least this many periods, if it has so many.
    periods: int


class Chain:
    def __init__(
        self, step: OneStep, m: Parameters, steps: int, extent: Extent, resolution: Resolution
    ) -> None:
        self.steps, self._step = steps, step
        self._splines = splines = Splines(extent, resolution.knots_per_unit, resolution.reach)
        # v0 is added as a last state, so that the first step needs no spline.
        self._states = np.append(splines.nodes, m.v0)
        self._drift = (m.mu - m.dividend) * step.h
        self.size = len(splines.nodes)
        if step.scheme.noise is Noise.AREA:
            self._moves = transitions_over_areas(step, self._states, splines, resolution)
        else:
            self._moves = transitions(
                step, self._states, splines, resolution.panels, resolution.tolerance
            )
        if not np.isfinite(self._moves.u).all():
            raise Untrusted(Objection.STEP_NOT_FINITE)
        self._columns, basis = splines.basis(self._moves.u)
        self._weights = basis * self._moves.weight[:, None]

    def phi(self, z: Complexes) -> Complexes:
        """The characteristic function of log(S_T / F), where F is the forward."""
        return self._mean_product(*self._moves_of_x(), z)

    def matrices(self, z: Complexes, steps: int) -> Complexes:
        """For each z, what takes the coefficients of g back over so many steps."""
        one_step, _ = self._one_step(*self._moves_of_x(), z)
        powers = [np.linalg.matrix_power(few, steps) for few in _a_few_at_a_time(one_step)]
        return np.concatenate(powers)

    def at_v0(self, coefficients: Complexes) -> Complexes:
        """The value at v0 of the splines whose coefficients are on the last axis."""
        [first], [values] = self._splines.basis(self._states[-1:])
        return np.asarray(coefficients[..., first : first + len(values)] @ values)

    def _moves_of_x(self) -> tuple[Floats, Floats]:
        """Their means less the drift, and their variances."""
        moves = self._moves
        if not np.isfinite(moves.mean + moves.variance).all():
            raise Untrusted(Objection.LOG_PRICE_NOT_FINITE)
        return moves.mean - self._drift, moves.variance

    def is_martingale(self) -> bool:
        """Whether each step keeps the discounted price's mean, as far as the rule reaches."""
        moves = self._moves
        growth = moves.weight * np.exp(moves.mean - self._drift + moves.variance / 2)
        mean_growth = np.bincount(moves.source, growth)
        # From a larger variance, the mean of exp(x) rests on increments beyond the rule's ends.
        within_reach = np.abs(self._states) * self._step.h < 1
        miss = np.abs(mean_growth - 1)[within_reach]
        return len(miss) > 0 and bool(miss.max() * self.steps < _MARTINGALE_MISS)

    def bond(self) -> float:
        """E[exp(-h (v_0 + ... + v_(N-1)))]."""
        v = self._step.variance(self._states)[self._moves.source]
        # At z = -i and with no variance, the factor of a step is exp(mean).
        return float(self._mean_product(-self._step.h * v, 0 * v, np.array([-1j]))[0].real)

    def laplace(self, of_v: float, of_the_integral: float) -> float:
        """E[exp(-a v_N - b times the integral)], for these a and b, by the trapezoid rule."""
        v, v_next = self._step.variance(self._states), self._step.variance(self._moves.u)
        mean = -of_the_integral * self._step.h * (v[self._moves.source] + v_next) / 2
        last = self._splines.coefficients_from_values @ np.exp(-of_v * v[:-1])
        return float(self._mean_product(mean, 0 * mean, np.array([-1j]), last)[0].real)

    def of_the_variance(self, function: OfTheVariance) -> tuple[float, float]:
        """E[f(v_N)], and the mean size of what the splines cannot hold of f.

        The rule takes the last step on f itself, which leaves the splines something smoother.
        """
        moves, splines, f = self._moves, self._splines, function.f
        paid = moves.weight * f(self._step.variance(moves.u))
        coefficients = splines.coefficients_from_values @ f(self._step.variance(splines.nodes))
        held = moves.weight * splines.values(coefficients, moves.u)

        def mean(of_the_moves: Floats) -> float:
            g, zero = np.bincount(moves.source, of_the_moves), 0 * paid
            if self.steps == 1:
                return float(g[-1])
            last = splines.coefficients_from_values @ g[:-1]
            return float(self._mean_product(zero, zero, np.zeros(1, complex), last, 1)[0].real)

        unresolved = abs(mean(np.abs(paid - held)))
        # The scheme may be there far more often than the model, so all that is near counts too.
        heights, of_the_model = self._passed_over(function, coefficients)
        of_the_scheme = abs(mean(moves.weight * heights[self._next_node(moves.u)]))
        return mean(paid), max(unresolved, of_the_model, of_the_scheme)

    def _passed_over(self, function: OfTheVariance, coefficients: Floats) -> tuple[Floats, float]:
        """The most that f does below each node, and neither the nodes nor the spline show.

        The rule may miss such a narrow feature at every resolution. Its mean under the model is
        at most the second result.
        """
        f, points, nodes = function.f, function.points, self._splines.nodes
        right, at_nodes = self._next_node(points), f(self._step.variance(nodes))
        shown = [at_nodes[right - 1], at_nodes[right], self._splines.values(coefficients, points)]
        values, heights = f(points), np.zeros(len(nodes))
        beyond = np.abs(values - values.clip(np.min(shown, axis=0), np.max(shown, axis=0)))
        np.fmax.at(heights, right, beyond * (points <= nodes[-1]))
        return heights, float(function.chances @ np.maximum(beyond, heights[right]))

    def _next_node(self, u: Floats) -> Integers:
        return np.searchsorted(self._splines.nodes, u).clip(1, len(self._splines.nodes) - 1)

    def mass_that_leaves(self) -> float:
        """The chance that the state ever passes the last knot.

        Each move is shared between the two nearest nodes. That is crude, but it gives no negative
        chances, and it is sharp for long steps.
        """
        moves, nodes = self._moves, self._splines.nodes
        stays = (self._splines.breaks[0] <= moves.u) & (moves.u <= self._splines.breaks[-1])
        place = np.interp(moves.u, nodes, np.arange(len(nodes)))
        below = np.minimum(place.astype(int), len(nodes) - 2)
        matrix = np.zeros((len(nodes) + 1, len(nodes)))
        for column, share in ((below, below + 1 - place), (below + 1, place - below)):
            np.add.at(matrix, (moves.source, column), moves.weight * stays * share)
        from_nodes, from_v0 = matrix[:-1], matrix[-1]
        stays_later = np.linalg.matrix_power(from_nodes, self.steps - 1).sum(axis=1)
        return max(1 - float(from_v0 @ stays_later), 0)

    def _mean_product(
        self,
        mean: Floats,
        variance: Floats,
        z: Complexes,
        last: Floats | float = 1.0,
        taken: int = 0,
    ) -> Complexes:
        """The mean of g times the product over the steps of exp(i z mean - z² variance / 2).

        `last` has the coefficients of g, for which so many of the last steps are `taken` already.
        """
        matrices, from_v0 = self._one_step(mean, variance, z)
        g_1 = [_applied(few, self.steps - 1 - taken, last) for few in _a_few_at_a_time(matrices)]
        return np.asarray((from_v0 * np.concatenate(g_1)).sum(axis=1))

    def _one_step(
        self, mean: Floats, variance: Floats, z: Complexes
    ) -> tuple[Complexes, Complexes]:
        """For each z, what takes the coefficients of g_(k+1) to those of g_k, and to g_k(v0)."""
        sums = np.zeros((self.size + 1, self.size, 2 * len(z)))
        rows, parts = self._moves.source, (z.real.copy(), z.imag.copy(), np.empty(2 * len(z)))
        kernel(add_transitions)(rows, self._columns, self._weights, mean, variance, *parts, sums)
        at_nodes = sums[:-1].reshape(self.size, -1)
        at_nodes[:] = self._splines.coefficients_from_values @ at_nodes
        matrices = np.empty((len(z), self.size + 1, self.size), dtype=np.complex128)
        matrices.real, matrices.imag = np.split(np.moveaxis(sums, 2, 0), 2)
        return matrices[:, :-1], matrices[:, -1]


class AffineChain:
    """It stands in for a `Chain` at every resolution, for a scheme with a closed transform.

    One step back turns exp(A + C v') into exp(A' + C' v), so N steps are a recursion in A and C.
    """

    # It has no nodes, and no last knot for the state to pass.
    size = 0

    def __init__(self, series: Series, steps: int) -> None:
        self.steps, self._m = steps, series.model
        self._transform = cast(Draw, series.scheme.form).transform

    def phi(self, z: Complexes, weights: Iterable[float] = (1.0,)) -> Complexes:
        """Each of some equal periods has a weight for its move of x, the last one's first."""
        zero = np.zeros(len(z), dtype=np.complex128)
        return self._mean([1j * z * weight for weight in weights], zero, zero)

    def laplace(self, of_v: float, of_the_integral: float) -> float:
        """E[exp(-a v_N - b times the integral)], for these a and b."""
        zero = np.zeros(1, dtype=np.complex128)
        return float(self._mean([zero], zero - of_the_integral, zero - of_v)[0].real)

    def bond(self) -> float:
        """E[exp(-h (v_0 + ... + v_(N-1)))]."""
        zero = np.zeros(1, dtype=np.complex128)
        return float(self._mean([zero], zero, zero, -self._m.T / self.steps)[0].real)

    def is_martingale(self) -> bool:
        """Its forward is as exact as any other mean, so nothing is gained by knowing."""
        return False

    def mass_that_leaves(self) -> float:
        return 0.0

    def _mean(
        self, of_moves: list[Complexes], q: Complexes, C: Complexes, of_each_v: float = 0.0
    ) -> Complexes:
        A = np.zeros_like(C)
        for p in of_moves:
            # Given I, the noise of x in b is normal with the variance rho_bar² I.
            of_the_integral = q + (p * self._m.rho_bar) ** 2 / 2
            back = self._transform(p, of_the_integral, self._m.T / self.steps, self._m)
            for _ in range(self.steps // len(of_moves)):
                added, C = back(C)
                A, C = A + added, C + of_each_v
        return np.exp(A + C * self._m.v0)

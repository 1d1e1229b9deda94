"""Jump operators as 1-D factors on spline axes, for the sparse tensor engine. Each class is a `spaces.meshes.Form`."""

from dataclasses import dataclass, field

import numpy as np

from ..backends.tables import Floats
from ..spaces.bsplines import composite_gauss, gauss_rule
from ..spaces.factors import Factor
from ..spaces.hp import legendre
from ..spaces.splines import SplineAxis
from .jumps import kernel_matrices
from .kernel import Kernel, Panels

_FEATURES = 6  # moments of each panel by which two kernels are told apart


def _in_polynomials(axis: SplineAxis, derivative: int, count: int) -> Floats:
    """A derivative of the finest B-splines in the functions Pₙ / width of each interval."""
    mesh = axis.finest
    (nodes, _) = gauss_rule(count)
    points, weights = composite_gauss(mesh.breaks, count)
    values = (mesh.design(points, derivative).toarray() * weights[:, None]).reshape(-1, count, mesh.size)
    return ((legendre(nodes, count) * (2.0 * np.arange(count) + 1.0)).T @ values).reshape(-1, mesh.size)


@dataclass(eq=False)
class Convolutions:
    """u ↦ ∫ f(z) (order-th derivative of u)(x + z) dz for each function f of a kernel, all integrated at once.

    The order is 1 or 2. The axis must have no weight, and zero boundary values.
    """

    kernel: Kernel
    order: int
    _matrices: dict[SplineAxis, Floats] = field(default_factory=dict)

    def matrices(self, axis: SplineAxis) -> Floats:
        """In the finest B-splines."""
        if axis not in self._matrices:
            count = axis.degree + 2 - self.order
            tests = _in_polynomials(axis, self.order - 1, count)
            trials = _in_polynomials(axis, 1, count)
            sign = (-1.0) ** (self.order - 1)
            self._matrices[axis] = sign * tests.T @ kernel_matrices(self.kernel, axis.finest.breaks, count) @ trials
        return self._matrices[axis]


@dataclass(frozen=True)
class Convolution:
    """One of them."""

    family: Convolutions
    member: int = 0

    def __call__(self, axis: SplineAxis) -> Factor:
        return axis.from_bsplines(self.family.matrices(axis)[self.member])


@dataclass(frozen=True)
class ExponentialJump:
    """u ↦ ∫ u(x + z) z^power decay exp(−decay z) dz over z > 0, with u = 0 past the axis."""

    decay: float
    power: int = 0

    def __call__(self, axis: SplineAxis) -> Factor:
        (nodes, weights) = axis.quadrature(fewest=8, extra=3)
        mesh = axis.finest
        # From one node to the next, which is where the integral from each node starts; the kernel splits there.
        near = nodes[:, None] + np.array([0.0, 2.0, 8.0, 24.0]) / self.decay
        cuts = np.union1d(near[near < np.append(nodes[1:], mesh.breaks[-1])[:, None]], mesh.breaks[1:])
        cuts = cuts[cuts >= nodes[0]]
        points, shares = composite_gauss(cuts, 6)
        owners = np.searchsorted(nodes, points) - 1
        offsets = points - nodes[owners]
        design = mesh.design(points)
        shares = shares * self.decay * np.exp(-self.decay * offsets)
        starts = np.searchsorted(owners, np.arange(len(nodes)))
        plain, first = (np.add.reduceat(design.toarray() * (shares * offsets**n)[:, None], starts) for n in (0, 1))
        gaps = np.maximum(nodes - nodes[:, None], 0.0)
        falls = np.triu(np.exp(-self.decay * gaps))
        values = falls @ first + (falls * gaps) @ plain if self.power else falls @ plain
        return axis.from_bsplines(mesh.design(nodes).T @ (weights[:, None] * values))


def _features(panels: Panels, finest: float) -> Floats:
    """Moments on each panel and side, with those below `finest` taken as one: (features, nodes · sides)."""
    edges = np.append(0.0, panels.edges[min(np.searchsorted(panels.edges, finest), len(panels.edges) - 1) :])
    nodes = panels.nodes.ravel()
    owners = np.searchsorted(edges, nodes) - 1
    moments = np.zeros((len(edges) - 1, _FEATURES, len(nodes)))
    fractions = (nodes - edges[owners]) / np.diff(edges)[owners]
    moments[owners, :, np.arange(len(nodes))] = legendre(fractions, _FEATURES) * panels.weights.reshape(-1, 1)
    return np.kron(moments.reshape(-1, len(nodes)), np.eye(2))


def separate(samples: Floats, panels: list[Panels], finest: list[float], tolerance: float) -> list[Kernel]:
    """Two kernels whose functions' products sum to F(z₁, z₂), from its samples (nodes · sides, nodes · sides).

    The sum is a truncated singular value decomposition. A mesh feels jumps below its `finest` width only through a few
    moments, so the rank does not grow with the singularity of F at 0. Each function is a combination of sections of F.
    """
    first, second = map(_features, panels, finest)
    across = samples @ second.T
    along = first @ samples
    left, values, right = np.linalg.svd(first @ across, full_matrices=False)
    if not (rank := int((values > tolerance * values[0]).sum())):
        return []
    functions = across @ right[:rank].T, along.T @ left[:, :rank] / values[:rank]
    digits = int(np.clip(np.ceil(2.0 - np.log10(tolerance)), 8, 12))
    return [
        Kernel(
            rule, part.reshape(*rule.nodes.shape, 2, rank).swapaxes(2, 3).reshape(*rule.nodes.shape, -1), 0.0, digits
        )
        for rule, part in zip(panels, functions, strict=True)
    ]

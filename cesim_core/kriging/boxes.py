"""The boxes of `tiles.py`: each has a basis, and takes coefficients and forms from its parent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cesim_core.numerics import chebyshev
from cesim_core.numerics.arrays import Floats, Ints

Cells = tuple[slice, ...]


@dataclass(frozen=True)
class Patch:
    """A box's basis functions at some points. Coefficients run (nodes, then near sources)."""

    weights: list[Floats]  # u(s): one (nodes, points) matrix an axis
    missed: Floats  # (near, points)
    scattered: bool = False  # The points are listed, rather than a product of the axes.

    def values(self, coefficients: Floats) -> Floats:
        """Return the sums (rows, points), in the precision of the coefficients."""
        count = coefficients.shape[1] - len(self.missed)
        at_nodes, near = coefficients[:, :count], coefficients[:, count:]
        values = near @ self.missed.astype(near.dtype, copy=False)
        if self.weights:
            values += interpolate(at_nodes, self.weights, self.scattered)
        return values

    def rounded(self) -> "Patch":
        *weights, missed = (a.astype(np.float32, copy=False) for a in (*self.weights, self.missed))
        return Patch(weights, missed, self.scattered)

    def quadratic(self, form: Floats) -> Floats:
        """Return b(s)' form b(s) at each point, where b is the basis."""
        count = len(form) - len(self.missed)
        if self.scattered:
            basis = np.vstack([outer(self.weights), self.missed])
            return np.asarray(np.einsum("ij,ij->j", basis, form @ basis))
        rows = form[count:].copy()
        rows[:, :count] *= 2
        near = np.einsum("ij,ij->j", self.missed, self.values(rows))
        # The product of two polynomials also separates by axis.
        sizes, axes = [len(w) for w in self.weights], len(self.weights)
        paired = (
            form[:count, :count]
            .reshape(sizes * 2)
            .transpose([k for axis in range(axes) for k in (axis, axis + axes)])
        )
        squares = [outer([w, w]) for w in self.weights]
        return np.asarray(near + chebyshev.along_axes(paired.reshape(1, -1), squares)[0])


@dataclass
class Box:
    cells: Cells
    near: Ints  # The sources that are too close for the polynomial.
    from_parent: Patch  # The parent's basis at this box's nodes.
    kept: Ints  # Which of the parent's coefficients are this box's near sources.
    taken: Ints | None = None  # Which of them `from_parent` takes, unless it takes all.
    children: list["Box"] = field(default_factory=list)
    on_cells: Patch | None = None  # Only a tile has these.
    on_sites: list[tuple[Ints, Patch]] = field(default_factory=list)

    def rounded(self, throughout: bool) -> "Box":
        return replace(
            self,
            from_parent=self.from_parent.rounded() if throughout else self.from_parent,
            children=[child.rounded(throughout) for child in self.children],
            on_cells=self.on_cells and self.on_cells.rounded(),
            on_sites=[(index, patch.rounded()) for index, patch in self.on_sites],
        )

    def coefficients(self, of_parent: Floats) -> Floats:
        taken = of_parent if self.taken is None else of_parent.take(self.taken, axis=1)
        return np.hstack([self.from_parent.values(taken), of_parent.take(self.kept, axis=1)])

    def form(self, of_parent: Floats, to_nodes: Floats | None = None) -> Floats:
        """Return T' G T, where G is the parent's form and `coefficients` multiplies by T."""
        to_nodes = self.from_parent.values(of_parent) if to_nodes is None else to_nodes
        top = self.coefficients(np.ascontiguousarray(to_nodes.T))
        form = np.empty((top.shape[1],) * 2, top.dtype)
        form[: len(top)], form[len(top) :, : len(top)] = top, to_nodes[self.kept]
        for start in range(0, len(self.kept), 256):
            rows = slice(len(top) + start, len(top) + start + 256)
            form[rows, len(top) :] = of_parent[self.kept[start : start + 256]].take(self.kept, 1)
        return form

    def fill_quadratic(self, form: Floats, cells: Floats, sites: Floats) -> None:
        """Write the quadratic form's values into this box's part of `cells` and `sites`."""
        for tile, own in self.tiles(form, Box.form):
            assert tile.on_cells
            cells[tile.cells] = tile.on_cells.quadratic(own).reshape(cells[tile.cells].shape)
            for index, patch in tile.on_sites:
                sites[index] = patch.quadratic(own)

    def tiles(
        self, carried: Floats, descend: Callable[["Box", Floats], Floats], near: float = -1
    ) -> Iterator[tuple["Box", Floats]]:
        """Yield each tile under this box, with the coefficients or form that `descend` passes down.

        A box with no more than `near` near sources is yielded in place of its tiles.
        """
        if not self.children or len(self.near) <= near:
            yield self, carried
            return
        for child in self.children:
            yield from child.tiles(descend(child, carried), descend, near)


def interpolate(at_nodes: Floats, weights: list[Floats], scattered: bool) -> Floats:
    if scattered:
        return at_nodes @ outer([w.astype(at_nodes.dtype) for w in weights])
    return chebyshev.along_axes(at_nodes, weights)


def outer(weights: list[Floats]) -> Floats:
    """Return the products of one row from each matrix, shaped (combinations, points)."""
    product = weights[0]
    for matrix in weights[1:]:
        product = (product[:, None] * matrix).reshape(-1, matrix.shape[1])
    return product

"""The Gram matrix A'A of a table's rows or of a weighted sample of them, and its Cholesky factor."""

import numpy as np
from scipy.linalg import lapack

from censorctl.numerics.arrays import Floats, Table
from censorctl.numerics.design import Design
from censorctl.numerics.sampling import Sample
from censorctl.numerics.threads import Threads, even_blocks

# A block of narrow rows stays in cache between its two products. One of wide rows is long enough that adding its
# p x p product to the others costs little.
_VALUES_IN_BLOCK, _ROWS_IN_BLOCK = 1 << 17, 3072
_VALUES_IN_PART = 1 << 20  # A thread's share at a time, which hides the cost of handing it over.


def gram(
    X: Design,
    y: Floats,
    sample: Sample | None,
    threads: Threads,
    kind: type = np.float64,
    basis: Floats | None = None,
) -> Table:
    """Return the upper triangle of A'A, in Fortran order and of the float type `kind`.

    A holds the sample's rows of [X y] times the roots of their weights, or all rows. With a `basis`, it is their
    X times that.
    """
    features = X.shape[1]
    columns = features + 1 if basis is None else basis.shape[1]
    step = max(_ROWS_IN_BLOCK, _VALUES_IN_BLOCK // features)
    needs_copy = sample is not None or kind is not np.float64 or not X.is_bare

    def product_of(part: slice) -> Table:
        product: Table = np.zeros((columns, columns), dtype=kind)
        room = min(step, part.stop - part.start) if needs_copy else 0
        block: Table = np.empty((room, features), dtype=kind)
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(part.start, part.stop, step):
                span = slice(start, min(start + step, part.stop))
                rows, roots = (sample.rows[span], np.sqrt(sample.weights[span])) if sample else (span, None)
                targets = y[rows] if roots is None else y[rows] * roots
                if needs_copy:
                    A = block[: len(targets)]
                    X.write(rows, A, roots)
                else:
                    A = X.source(rows)
                if basis is None:
                    product[:-1, :-1] += A.T @ A
                    product[-1, :-1] += targets.astype(kind, copy=False) @ A
                    product[-1, -1] += targets @ targets
                else:
                    rotated = A @ basis
                    product += rotated.T @ rotated
        return product

    count = len(X if sample is None else sample.rows)
    parts = threads.map(product_of, even_blocks(count, max(step, _VALUES_IN_PART // features)))
    whole = next(parts)
    for part in parts:
        whole += part
    return np.tril(whole).T


def cholesky(gram: Floats, least: float) -> Floats | None:
    """Return R from a Gram matrix's upper triangle, or None if its scaled reciprocal condition is below `least`."""
    sizes = np.sqrt(np.diag(gram))
    if not (np.isfinite(sizes).all() and sizes.min() > 1e-140):
        return None
    unit = gram / sizes
    unit /= sizes[:, None]
    norm = 2 * np.abs(unit).sum(axis=0).max()  # Doubled, for the triangle that may be missing.
    R, failed = lapack.dpotrf(unit, overwrite_a=1)
    if failed or not lapack.dpocon(R, norm)[0] > least:
        return None
    R *= sizes
    return np.asarray(R)

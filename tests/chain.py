"""A small distributed problem, with every optional member, for the tests of the library."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

ON_THE_PATH = 1200  # variables; the default method opens a small problem with Newton steps at μ = 0


def share(count, comm, gap=False):
    """This rank's indices. With `gap`, the second of several ranks has none."""
    weights = np.ones(comm.size)
    weights[1:2] = not gap
    ends = np.round(count * np.cumsum([0, *weights]) / weights.sum()).astype(int)
    return np.arange(ends[comm.rank], ends[comm.rank + 1])


def whole(comm, local):
    return np.concatenate(comm.allgather(np.asarray(local)))


class Chain:
    """F(x) = A x + x^3 - q in a box, with a tridiagonal A that need not be symmetric.

    With `shuffled`, the order of the variables depends on the number of ranks.
    """

    def __init__(self, n=40, comm=MPI.COMM_WORLD, gap=False, skew=0.3, shuffled=False):
        rng = np.random.default_rng(n)
        self.n, self.comm, self.own = n, comm, share(n, comm, gap)
        self.order = np.random.default_rng(comm.size).permutation(n) if shuffled else np.arange(n)
        A = sp.diags([-1 - skew, 2.2, -1 + skew], [-1, 0, 1], (n, n), "csr")
        self.A, self.q = A[self.order][:, self.order], 2 * rng.normal(size=n)[self.order]
        self.low = np.where(rng.random(n) < 0.8, 0, -np.inf)[self.order]
        self.high = np.where(rng.random(n) < 0.5, 0.7, np.inf)[self.order]
        if shuffled:
            self.keys = self.order[self.own]
        self.x0 = np.full(len(self.own), 0.3)

    lower = property(lambda self: self.low[self.own])
    upper = property(lambda self: self.high[self.own])

    def F(self, x):
        return self.A @ x + x**3 - self.q

    def J(self, x):
        return (self.A + sp.diags(3 * x**2)).tocsr()

    def function(self, x, f):
        f.array_w[:] = self.F(whole(self.comm, x.array_r))[self.own]

    def jacobian(self, x, J):
        return self.J(whole(self.comm, x.array_r))[self.own]

    def residual(self, result):
        """The natural residual of a result, constraints included, computed without the solver."""
        x, limits = whole(self.comm, result.x), getattr(self, "constraints", None)
        force, worst = self.F(x), 0
        if limits:
            y, c = whole(self.comm, result.multipliers[0]), limits.c(x)
            force = force - limits.C(x).T @ y
            worst = np.abs(c - np.clip(c - y, limits.low, limits.high)).max()
        return max(worst, np.abs(x - np.clip(x - force, self.low, self.high)).max())

    def in_order(self, result):
        return whole(self.comm, result.x)[np.argsort(self.order)]


class Budgets:
    """On runs of four variables, in turn: a cap on the sum of exponentials, a sum, a range, no limit."""

    def __init__(self, chain):
        self.comm, self.columns, m = chain.comm, chain.own, chain.n // 4
        self.own, kind = share(m, chain.comm), np.arange(m) % 4
        self.S = sp.kron(sp.eye(m), np.ones((1, 4)), "csr")[:, chain.order]
        self.curved = kind == 0
        self.low = np.array([-np.inf, 1.1, 0.9, -np.inf])[kind]
        self.high = np.array([4.6, 1.1, 1.3, np.inf])[kind]

    lower = property(lambda self: self.low[self.own])
    upper = property(lambda self: self.high[self.own])

    def c(self, x):
        return np.where(self.curved, self.S @ np.exp(x), self.S @ x)

    def C(self, x):
        curved, flat = (sp.diags(1.0 * rows) @ self.S for rows in (self.curved, ~self.curved))
        return (curved @ sp.diags(np.exp(x)) + flat).tocsr()

    def function(self, x, c):
        c.array_w[:] = self.c(whole(self.comm, x.array_r))[self.own]

    def jacobian(self, x, C):
        return self.C(whole(self.comm, x.array_r))[self.own]

    def hessian(self, x, y, H):
        weights = self.S.T @ (self.curved * whole(self.comm, y.array_r))
        return sp.diags(weights * np.exp(whole(self.comm, x.array_r)), format="csr")[self.columns]


def constrained(*arguments, **keywords):
    chain = Chain(*arguments, **keywords)
    chain.constraints = Budgets(chain)
    return chain


def fill(mat, rows):
    """Put SciPy's local rows into a PETSc Mat."""
    from petsc4py import PETSc

    mat.setValuesCSR(rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)


class MatrixFree(Chain):
    """The Jacobian is a Python Mat. With `preconditioned`, its linear part is assembled beside it."""

    def __init__(self, *arguments, preconditioned=True, **keywords):
        from petsc4py import PETSc

        super().__init__(*arguments, **keywords)
        size, self.products, self.created = ((len(self.own), self.n),) * 2, 0, 0
        self.shell, self.P = PETSc.Mat().createPython(size, self, comm=self.comm), None
        self.shell.setUp()
        if preconditioned:
            self.P = PETSc.Mat().createAIJ(size, nnz=(3, 2), comm=self.comm)
            fill(self.P, self.A[self.own])

    def create_matrices(self):
        self.created += 1
        return self.shell, self.P

    def jacobian(self, x, J):
        self.matrix = self.J(whole(self.comm, x.array_r))

    def mult(self, mat, x, y):
        self.products += 1
        y.array_w[:] = (self.matrix @ whole(self.comm, x.array_r))[self.own]

    def multTranspose(self, mat, x, y):
        y.array_w[:] = (self.matrix.T @ whole(self.comm, x.array_r))[self.own]

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for mat in (self.shell, self.P):
            if mat is not None:
                mat.destroy()


def in_groups(*checks):
    """Run each check on three ranks, three with an empty one, and then two beside one."""
    world = MPI.COMM_WORLD
    part = world.Split(world.rank // 2)
    for comm, gap in ((world, False), (world, True), (part, False)):
        for check in checks:
            check(comm, gap)
    part.Free()

"""Kanzow and Jiang's methods as published: Algorithms 5.1 and 3.3, and one solve at fixed μ and ε.

Nothing is scaled, and the iterates may leave the bounds. As in the paper, ε multiplies x alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.result import PathPoint, Status
from ..equations.phi import Phi
from ..equations.smoothing import SMOOTHINGS
from ..failure import Halt
from ..reductions import largest, norm, reduce
from ..settings import Settings
from ..steps.newton import Newton, armijo, backtracking
from .accuracy import Answer, require_defined
from .progress import Progress

_SHORTEST_STEP = 1e-12
_LEAST_MU = 1e-100
_FORCING_ROUNDS = 8  # each gains at least the factor that was missing, so two or three are usual


class SmoothedNewton:
    """The step rule of (S.2) and (S.3), at the present ``mu`` and ``epsilon``."""

    def __init__(self, phi: Phi, newton: Newton, settings: Settings) -> None:
        self.phi, self._newton, self._settings = phi, newton, settings
        self.smoothing = SMOOTHINGS[settings.smoothing]
        self.mu = self.epsilon = 0.0

    def value(self, w: np.ndarray, mu: float, epsilon: float) -> np.ndarray:
        """Φ(w; μ, ε), where w is the point last evaluated."""
        phi, pairs, n = self.phi, self.phi.pairs, self.phi.kkt.n
        z = w[phi.n :]
        rows = phi.g - pairs.collect(pairs.sign * z)
        rows[:n] += epsilon * w[:n]
        return np.concatenate([rows, self.smoothing.value(pairs.slack(w), z, mu)])

    def pair_rows(self, s: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.smoothing.value(s, z, self.mu)

    def norm(self, w: np.ndarray) -> float:
        return norm(self.phi.comm, self.value(w, self.mu, self.epsilon))

    def residual(self, out: np.ndarray) -> None:
        out[:] = self.value(self.phi.w, self.mu, self.epsilon)

    def linearise(self) -> None:
        phi = self.phi
        by_slack, by_multiplier = self.smoothing.partials(phi.pairs.slack(phi.w), phi.z, self.mu)
        phi.ratio[:], phi.inverse[:] = by_slack / by_multiplier, 1 / by_multiplier
        phi.diagonal[:] = phi.pairs.collect(phi.ratio)
        phi.diagonal[: phi.kkt.n] += self.epsilon
        phi.differentiate()
        phi.factor()

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        if self._newton.forcing is not None:
            return self._inexact_direction(r, y, self._newton.forcing)
        phi, correction = self.phi, np.empty(len(y))
        phi.solve(r, y, 1e-10)
        # Eliminating z divides by partials as small as μ; one refinement wins back the digits.
        phi.solve(r - phi.multiply(y), correction, 1e-10, check=False)
        y += correction

    def _inexact_direction(self, r: np.ndarray, y: np.ndarray, forcing: float) -> None:
        """Reach ‖r - Φ' y‖ <= forcing ‖r‖, which a KSP's tolerance on its own residual does not ensure."""
        phi, correction, residual, tolerance = self.phi, np.empty(len(y)), r, forcing
        allowed, y[:] = forcing * norm(phi.comm, r), 0
        for _ in range(_FORCING_ROUNDS):
            phi.solve(residual, correction, tolerance, check=False)
            y += correction
            residual = r - phi.multiply(y)
            if not (left := norm(phi.comm, residual)) > allowed:
                break
            tolerance *= 0.5 * allowed / left

    def search(self, y: np.ndarray) -> float:
        phi, settings, before = self.phi, self._settings, self.norm(self.phi.w)

        def accepts(t: float) -> bool:
            phi.trial[:] = phi.w - t * y
            phi.evaluate(phi.trial)
            return self.norm(phi.trial) <= (1 - settings.sigma * t) ** 0.5 * before

        length = armijo(accepts, backtracking(1.0, settings.beta, _SHORTEST_STEP))
        if length:
            phi.accept_trial()
        else:
            phi.evaluate(phi.w)
        return length


class PaperDriver:
    """``answer`` is the best point met, and ``path`` the solutions of the perturbed problems."""

    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._newton, self._settings, self._progress = phi, newton, settings, progress
        self._rule = SmoothedNewton(phi, newton, settings)
        self.answer: Answer | None = None
        self.path: list[PathPoint] = []

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi, kkt, rule, settings = self._phi, self._phi.kkt, self._rule, self._settings
        phi.w[:] = settings.multiplier_start
        phi.v[kkt.upper == 0] *= -1
        if y is not None:
            phi.v[:] = kkt.join(x, y)
        phi.v[: kkt.n] = x
        phi.evaluate(phi.w)
        require_defined(phi, "at the start")
        if warm:
            phi.z[:] = np.maximum(phi.pairs.sign * phi.g[phi.pairs.variable], 0)
        residual = self._assess()
        rule.mu, rule.epsilon = settings.mu0 or min(1e-2, residual) or 1e-2, settings.epsilon0
        self._progress.record(rule.mu, rule.epsilon, 0.0, residual)
        {"paper": self._algorithm_5_1, "path": self._algorithm_3_3, "fixed": self._fixed}[settings.method]()

    @property
    def _solved(self) -> bool:
        return self.answer is not None and self.answer.error <= self._settings.tolerance

    def _algorithm_5_1(self) -> None:
        phi, rule, settings = self._phi, self._rule, self._settings
        dimension = phi.pairs.global_n + phi.pairs.global_count
        while not self._solved:
            mean = rule.norm(phi.w) / dimension
            self._step()
            mu = settings.mu_rule(mean) if settings.mu_rule else min(mean, mean**0.5)  # (a)
            mu = min(max(mu, settings.mu_floor), rule.mu)  # (b), (c)
            if rule.norm(phi.w) < settings.mu_trigger:  # (d)
                mu *= settings.mu_cut
            rule.mu = max(mu, _LEAST_MU)
            rule.epsilon = settings.alpha * rule.mu

    def _algorithm_3_3(self) -> None:
        for mu, epsilon in self._schedule():
            self._rule.mu, self._rule.epsilon = mu, epsilon
            self._solve_perturbed()
        if not self._solved:
            self._end_perturbed()

    def _schedule(self) -> Iterator[tuple[float, float]]:
        settings, mu, epsilon = self._settings, self._rule.mu, self._rule.epsilon
        yield from settings.schedule or ()
        while settings.schedule is None and not self._solved and mu > _LEAST_MU:
            yield mu, epsilon
            mu *= settings.reduction
            epsilon = min(epsilon, settings.alpha * mu)

    def _fixed(self) -> None:
        self._solve_perturbed()
        self.answer = None
        self._assess()
        if not self._solved:
            self._end_perturbed()

    def _end_perturbed(self) -> None:
        last = self.path[-1]
        reason = (
            f"only the problem with mu = {last.mu:g} and epsilon = {last.epsilon:g} is solved; "
            f"Lemma 4.2 bounds the residual of the true one by {last.residual_bound:.3g}"
        )
        raise Halt(Status.PERTURBED, reason)

    def _solve_perturbed(self) -> None:
        phi, rule = self._phi, self._rule
        rounding = 1e-14 * max(1.0, largest(phi.comm, phi.w))
        tolerance = max(self._settings.tolerance / 2, rounding)
        self._newton.solve(rule, tolerance, self._progress.permit_step, self._record)
        x = phi.v[: phi.kkt.n].copy()
        residual, size = reduce(phi.comm, [np.abs(rule.value(phi.w, 0, 0)).sum(), np.abs(x).sum()])
        bound = rule.smoothing.distance * phi.pairs.global_count * rule.mu**0.5 + rule.epsilon * size
        if rule.norm(phi.w) > tolerance:  # as the options may allow; the lemma is about a zero of Φ
            bound += reduce(phi.comm, [np.abs(rule.value(phi.w, rule.mu, rule.epsilon)).sum()])[0]
        y, lifted = phi.kkt.multipliers(phi.v)
        multipliers = [y] if phi.kkt.callbacks.constraints is not None else []
        self.path.append(
            PathPoint(rule.mu, rule.epsilon, x, multipliers, lifted + self._forces(), residual, bound)
        )

    def _forces(self) -> np.ndarray:
        """The multipliers of the bounds x >= 0."""
        return self._phi.pairs.collect(self._phi.z)[: self._phi.kkt.n]

    def _step(self) -> None:
        self._progress.permit_step()
        self._record(self._newton.step(self._rule))

    def _record(self, length: float) -> None:
        if not length:
            raise Halt(Status.STALLED, "the line search found no step that lowers the residual")
        self._progress.record(self._rule.mu, self._rule.epsilon, length, self._assess())

    def _assess(self) -> float:
        """‖Φ(w; 0, 0)‖, which is the error unless the problem has a measure of its own."""
        phi, callbacks, n = self._phi, self._phi.kkt.callbacks, self._phi.kkt.n
        value = self._rule.value(phi.w, 0, 0)
        error = residual = norm(phi.comm, value)
        v = phi.v.copy()
        if hasattr(callbacks.problem, "error"):
            f = np.empty(n)
            v[:n] = np.clip(
                phi.pairs.snap(phi.w, phi.scale)[:n], callbacks.variables.lower, callbacks.variables.upper
            )
            callbacks.function(v[:n], f)
            error = largest(phi.comm, callbacks.error(v[:n], f))
        if self.answer is None or not error >= self.answer.error:
            violations = np.abs(value[: phi.n]) + phi.pairs.collect(np.abs(value[phi.n :]))
            error, forces = error if error == error else np.inf, self._forces()
            self.answer = Answer(v, phi.g.copy(), error, lambda: violations, lambda: forces)
        return residual

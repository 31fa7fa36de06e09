"""Fits a sum of terms: each link by smoothing what the others leave, and all directions by one Gauss-Newton step."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from .._adaptive import (
    LINE,
    LONGEST_SHIFT,
    LONGEST_TURN,
    MOST_LEVERAGE,
    AdaptiveSettings,
    Curve,
    LinkAggregate,
    StandardisedSample,
    Units,
    WorkingModel,
    absorbed,
    broad_shapes,
    moved_within_range,
    refit,
)
from .._core.arrays import FloatArray, IntArray, damped
from .._kernels import passes
from .._kernels.levels import add_by_level
from .._kernels.parallel import Workers
from .differences import contrasts_of, difference_problem

ONE_COLUMN = Units(np.zeros(1), np.ones(1), np.eye(1), np.zeros(0), np.zeros(0), 0.0, 1.0)
EVERYONE = slice(None)


@dataclass(frozen=True)
class Term:
    columns: IntArray
    coefficients: FloatArray  # of those columns, standardised; the index has a variance of 1
    curve: Curve
    straight: bool = False  # its link is held to a line
    group: int | None = None  # if given, its link is multiplied by this group's contrast with the others
    tied_to: int | None = None  # the earlier term whose index it uses

    @property
    def turns(self) -> bool:
        return len(self.columns) > 1 and self.tied_to is None

    def times(self, contrasts: FloatArray, rows: slice = EVERYONE) -> FloatArray:
        """What multiplies its link, as a column."""
        return np.ones((1, 1)) if self.group is None else contrasts[rows, self.group, None]


@dataclass(frozen=True)
class Sum:
    """Terms whose links have just been smoothed."""

    terms: tuple[Term, ...]
    beta: FloatArray
    fits: tuple[LinkAggregate, ...]
    data: StandardisedSample  # with any profiled effects in its offset
    eta: FloatArray
    contrasts: FloatArray  # a column for each group, if there are any

    @property
    def _latest(self) -> LinkAggregate:
        """The link that was smoothed last, and so has the whole sum's residuals."""
        return [fit for term, fit in zip(self.terms, self.fits, strict=True) if term.group is None][-1]

    @property
    def dispersion(self) -> float:
        return self._latest.dispersion

    @property
    def deviance(self) -> float:
        return self._latest.deviance

    @property
    def df(self) -> float:
        turns = sum(len(term.columns) - 1 for term in self.terms if term.turns)
        return sum(fit.df - 1 for fit in self.fits) + turns + len(self.beta) + 1

    def risk(self, dispersion: float) -> float:
        return self.deviance / dispersion + sum(fit.penalty * fit.df for fit in self.fits)

    @cached_property
    def shapes(self) -> list[FloatArray]:
        return [broad_shapes(fit, with_constant=False) for fit in self.fits]

    def derivatives(self, rows: slice) -> FloatArray:
        """Of the predictor: in the turning terms' coefficients, the linear ones, the links' shapes, and a constant."""
        X, shapes = (self.data.X[rows] - self.data.units.centre) / self.data.units.scale, []
        slopes = np.zeros((len(self.terms), len(X), 1))  # of the predictor, along each index
        for k, (term, fit) in enumerate(zip(self.terms, self.fits, strict=True)):
            times = term.times(self.contrasts, rows)
            slopes[k if term.tied_to is None else term.tied_to] += times * term.curve(fit.cells.row_z[rows], 1)[:, None]
            shapes.append(times * self.shapes[k][fit.cells.of_rows(rows)])
        turning = [slope * X[:, term.columns] for slope, term in zip(slopes, self.terms, strict=True) if term.turns]
        return np.hstack([*turning, self.data.linear[rows], *shapes, np.ones((len(X), 1))])


@dataclass(frozen=True)
class Fitter:
    data: StandardisedSample
    settings: AdaptiveSettings
    signs: FloatArray  # of each column's coefficients, or 0 where they are free
    workers: Workers
    dummies: IntArray | None = None  # the places of the groups' dummies among the linear terms
    holds_linear: bool = False  # those stay as they are, and so does each group's mean difference from the others

    @cached_property
    def contrasts(self) -> FloatArray:
        return self.data.linear[:, :0] if self.dummies is None else contrasts_of(self.data, self.dummies)

    @cached_property
    def correlation(self) -> FloatArray:
        root = np.linalg.inv(self.data.units.whitener)
        return np.asarray(root.T @ root)

    @property
    def ways(self) -> tuple[int, ...]:
        """Along which a link may rise, where signs fix its index."""
        return (1,) if self.settings.monotone else (1, -1)

    def among(self, columns: IntArray) -> FloatArray:
        return np.asarray(self.correlation[np.ix_(columns, columns)])

    def term(self, columns: IntArray, coefficients: FloatArray, curve: Curve, straight: bool = False) -> Term:
        """The same function, with its index rescaled to a variance of 1."""
        length = math.sqrt(max(coefficients @ self.among(columns) @ coefficients, 1e-200))
        return Term(columns, coefficients / length, curve.along(0, 1 / length), straight)

    def index_values(self, term: Term) -> FloatArray:
        z, coefficients = np.empty(len(self.data.y)), np.zeros(self.data.X.shape[1])
        coefficients[term.columns] = term.coefficients
        passes.project(self.data.X, self.data.units.centre, coefficients / self.data.units.scale, z)
        return z

    def values(self, term: Term) -> FloatArray:
        """What it adds to each row's predictor."""
        return np.asarray(term.times(self.contrasts)[:, 0] * term.curve(self.index_values(term)))

    def predictor(self, terms: tuple[Term, ...], beta: FloatArray) -> tuple[StandardisedSample, FloatArray]:
        """With the profiled effects that suit it, and the rows that have them in their offset."""
        links = np.asarray(sum(map(self.values, terms)))
        data = self.data.with_effects(self.data.predictor(EVERYONE, links, beta))
        return data, data.predictor(EVERYONE, links, beta)

    def _link_of(
        self, term: Term, alone: StandardisedSample, dispersion: float, final: bool
    ) -> tuple[Term, LinkAggregate]:
        """The term with the aggregate of the rows `alone`, whose one column is its index."""
        settings = self.settings if final else replace(self.settings, temperature=None)
        settings = replace(LINE, monotone=settings.monotone) if term.straight else settings
        settings = replace(settings, rising=bool(self.signs[term.columns].any()))
        start, turning = WorkingModel(np.ones(1), np.empty(0), term.curve, dispersion), len(term.columns) > 1
        model, fit = refit(alone, start, settings, self.workers, None, turning and not final)
        return replace(term, curve=model.curve), fit

    def _departure(
        self, term: Term, data: StandardisedSample, eta: FloatArray, dispersion: float, final: bool
    ) -> tuple[Term, LinkAggregate]:
        """The link of a term that has a group."""
        z, contrast = self.index_values(term), term.times(self.contrasts)[:, 0]
        alone = difference_problem(data, eta, contrast, term.curve(z), dispersion)
        moved, fit = self._link_of(term, replace(alone, X=z[:, None], units=ONE_COLUMN), 1.0, final)
        before, longest = fit.cells.current, data.family.link.longest_move(eta).min() / np.abs(contrast).max()
        values = before + np.clip(moved.curve.values - before, -longest / 2, longest / 2)
        return self._levelled(term, replace(term, curve=Curve.through(fit.cells.z, values, moved.curve.tails))), fit

    def _levelled(self, old: Term, new: Term) -> Term:
        """The new term; if it is a departure whose mean over the rows is held, with the old one's mean."""
        if not self.holds_linear or new.group is None:
            return new
        gap = old.curve(self.index_values(old)) - new.curve(self.index_values(new))
        return replace(new, curve=new.curve.scaled(float(np.average(gap, weights=self.data.design.weight)), 1))

    def smooth(
        self,
        terms: tuple[Term, ...],
        beta: FloatArray,
        last: Sum | None,
        final: bool = False,
        dispersion: float | None = None,
        only: range | None = None,
    ) -> Sum:
        """One round of smoothing each link, or `only` some, given the others. The groups' departures go first.

        The noise is that of the `last` round, or else the given `dispersion`.
        """
        (data, eta), size = self.predictor(terms, beta), len(self.data.y)
        smoothed = list(terms)
        dispersion = last.dispersion if last else dispersion or (0.1 if data.family.least_squares else 1.0)
        fits, chosen = dict(enumerate(last.fits if last and only else ())), only or range(len(terms))
        departing = (k for k in chosen if terms[k].group is not None)
        for k in sorted(departing, key=lambda k: -terms[k].times(self.contrasts).var()):  # by size, and not by label
            smoothed[k], fits[k] = self._departure(terms[k], data, eta, dispersion, final)
            eta = eta + self.values(smoothed[k]) - self.values(terms[k])
        # The other terms use up degrees of freedom, which each link's estimate of the noise must allow for.
        room = max(1 - (last.df - 2 if last else 0) / data.size, 0.2)
        count = room * (np.ones(size) if data.count is None else data.count)
        for k in (k for k in chosen if terms[k].group is None):
            z = self.index_values(terms[k])
            eta = eta - terms[k].curve(z)
            alone = replace(
                data, X=z[:, None], linear=data.linear[:, :0], offset=eta, count=count, units=ONE_COLUMN, profiled=None
            )
            smoothed[k], fit = self._link_of(terms[k], alone, dispersion, final)
            eta = eta + smoothed[k].curve(z)
            fits[k] = replace(fit, cells=replace(fit.cells, data=data))  # so that the copies above are not kept
        return Sum(tuple(smoothed), beta, tuple(fits[k] for k in range(len(terms))), data, eta, self.contrasts)

    def normal_equations(self, fit: Sum) -> tuple[FloatArray, FloatArray]:
        """For a step, with one unit of prior information on each coordinate and every index's variance held."""
        data = fit.data
        if data.profiled is not None:
            data = self.data.with_effects(fit.eta - data.profiled.at_rows(np.asarray(data.effects)))
        at = data.working_at(EVERYONE, fit.eta if data.profiled is None else fit.eta + data.offset - fit.data.offset)
        weight, width = at.weighted(np.ones(len(fit.eta))), fit.derivatives(slice(1)).shape[1]
        gram, score, sums = (
            np.zeros((width, width)),
            np.zeros(width),
            np.zeros((data.profiled.size if data.profiled else 0, width)),
        )
        for rows in data.blocks:
            columns = fit.derivatives(rows)
            gram += (columns.T * weight[rows]) @ columns
            score += (weight[rows] * at.residual[rows]) @ columns
            if data.profiled is not None:
                add_by_level(columns, weight[rows], data.profiled.codes[rows], sums)
        gram -= 0 if data.profiled is None else absorbed(data, weight, sums).information
        priors = []
        for term in (term for term in fit.terms if term.turns):
            along = self.among(term.columns) @ term.coefficients
            priors.append(fit.dispersion * self.among(term.columns) + 100 * np.trace(gram) * np.outer(along, along))
        rest = width - sum(map(len, priors))
        return gram + linalg.block_diag(*priors, (fit.dispersion + 1e-10 * np.trace(gram)) * np.eye(rest)), score

    def _step(self, fit: Sum) -> tuple[FloatArray, float]:
        """The step that respects the signs, and its squared length in standard errors apart from the shapes."""
        gram, score = self.normal_equations(fit)
        turning = [term for term in fit.terms if term.turns]
        now, signs = np.zeros((2, len(score)))
        size = sum(len(term.columns) for term in turning)
        if self.holds_linear:
            held = slice(size, size + len(fit.beta))
            gram[held], gram[:, held], score[held] = 0, 0, 0
            gram[held, held] = np.eye(len(fit.beta))
        now[:size] = np.concatenate([[], *(term.coefficients for term in turning)])
        signs[:size] = np.concatenate([[], *(self.signs[term.columns] for term in turning)])
        if (jumps := self.data.units.jumps) is not None:  # as for one index, a rare dummy's rows must not go far
            moves = [np.abs(term.curve.slopes).mean() * jumps[term.columns] for term in turning]
            moves.append(jumps[self.data.X.shape[1] :])
            own_steps = np.eye(size + len(fit.beta), len(score))
            gram = damped(gram, score, own_steps * np.hstack(moves)[:, None] / LONGEST_SHIFT)
        step = np.linalg.solve(gram, score)
        if ((now + step) * signs < 0).any():
            root = linalg.cholesky(gram + 1e-12 * np.diag(np.diag(gram)))
            bounds = np.where(signs > 0, -now, -np.inf), np.where(signs < 0, -now, np.inf)
            step = optimize.lsq_linear(root, root @ step, bounds, method="bvls").x
        own = slice(size + len(fit.beta))
        with_shapes = np.linalg.solve(gram[own.stop :, own.stop :], score[own.stop :])
        return step, float(step @ score - with_shapes @ score[own.stop :]) / fit.dispersion

    def _moved(self, fit: Sum, step: FloatArray) -> tuple[tuple[Term, ...], FloatArray]:
        sizes = [len(term.columns) * term.turns for term in fit.terms]
        *turns, beta_step, shape_steps = np.split(step, np.cumsum([*sizes, len(fit.beta)]))
        *changes, constant = np.split(shape_steps, np.cumsum([shapes.shape[1] for shapes in fit.shapes]))
        terms = []
        for k, term in enumerate(fit.terms):
            longest_move = fit.data.family.link.longest_move
            longest = (longest_move(fit.fits[k].cells.eta) if term.group is None else longest_move(fit.eta).min()) / 2
            values = term.curve.values + np.clip(fit.shapes[k] @ changes[k] + constant * (k == 0), -longest, longest)
            owner = k if term.tied_to is None else term.tied_to
            coefficients = term.coefficients + (turns[owner] if fit.terms[owner].turns else 0)
            coefficients[coefficients * self.signs[term.columns] < 1e-12 * np.abs(self.signs[term.columns])] = 0
            curve = Curve.through(term.curve.knots, values, term.curve.tails)
            moved = self.term(term.columns, coefficients, curve)
            terms.append(self._levelled(term, replace(term, coefficients=moved.coefficients, curve=moved.curve)))
        return tuple(terms), fit.beta + beta_step

    def _longest_turn(self, fit: Sum, step: FloatArray) -> float:
        turning = [term.columns for term in fit.terms if term.turns]
        turns = np.split(step, np.cumsum([len(columns) for columns in turning]))
        return math.sqrt(
            max((turn @ self.among(own) @ turn for turn, own in zip(turns, turning, strict=False)), default=0)
        )

    def polish(self, fit: Sum, tolerance: float, steps: int) -> Sum:
        """Step until a step is shorter than `tolerance` standard errors, or does not lower the risk."""
        for _ in range(steps):
            step, squared_length = self._step(fit)
            step /= max(self._longest_turn(fit, step) / LONGEST_TURN, 1)
            for share in (1.0, 0.3):
                moved = self.smooth(*self._moved(fit, share * step), fit)
                if moved.risk(fit.dispersion) < fit.risk(fit.dispersion) + len(fit.terms):
                    break
            else:
                return fit
            fit = moved
            if squared_length < tolerance**2:
                break
        return fit

    def with_linear_terms_of(self, other: "Fitter", fit: Sum) -> tuple[tuple[Term, ...], FloatArray, float]:
        """The terms and linear coefficients, with what this fitter holds stepped under the other's weights.

        The last number is about the root mean square length of the coefficients' step, in standard errors.
        """
        # The shared links go first, since the departures need the noise's level under those weights.
        theirs = other.smooth(fit.terms, fit.beta, fit, only=range(sum(term.group is None for term in fit.terms)))
        theirs = other.smooth(theirs.terms, fit.beta, theirs)
        stepped, beta = other._moved(theirs, other._step(theirs)[0])
        length = math.sqrt(np.mean((beta - fit.beta) ** 2) * fit.data.size / theirs.dispersion)
        return tuple(map(self._levelled, stepped, fit.terms)), beta, length

    def held_out_losses(self, fit: Sum) -> FloatArray:
        """Each row's deviance were it predicted without itself, from its leverage."""
        at, columns = fit.data.working_at(EVERYONE, fit.eta), fit.derivatives(EVERYONE)
        if fit.data.profiled is not None:
            weight = at.weighted(np.ones(len(columns)))
            columns -= fit.data.profiled.at_rows(
                absorbed(fit.data, weight, fit.data.profiled.sums(columns, weight)).by_code.means
            )
        leverage = (columns @ np.linalg.inv(self.normal_equations(fit)[0]) * columns).sum(axis=1)
        for term, link, shapes in zip(fit.terms, fit.fits, fit.shapes, strict=True):
            beyond_shapes = max(1 - (shapes.shape[1] + 1) / link.df, 0)
            own = beyond_shapes * (link.leverage / link.cells.weight)[link.cells.of_rows(EVERYONE)]
            leverage += own if term.group is None else own * term.times(fit.contrasts)[:, 0] ** 2 / fit.dispersion
        leverage = np.clip(at.weighted(leverage), 0, MOST_LEVERAGE)
        shift = -at.residual * leverage / (1 - leverage)
        return fit.data.losses(moved_within_range(fit.data.family.link, fit.eta, shift))

"""The two copulas as models: fit them or give their parameters, then get scenarios or losses."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from crbm.base.alerts import EvidenceWarning, warn
from crbm.base.checks import Table, positive, refuse_repeats, whole_number
from crbm.base.labels import by_name, labelled_like
from crbm.base.limits import MAX_BORROWERS, MAX_OBLIGORS, require_at_most
from crbm.copulas.asset_classes import basel_correlation
from crbm.copulas.calibration import Scores, estimate_dof, kappa, warn_if_tail_is_lost
from crbm.copulas.losses import copula_losses
from crbm.copulas.scenarios import checked_correlation, read_parameters, simulate
from crbm.copulas.segments import Segments, read_segments
from crbm.loss import LossDistribution
from crbm.loss.costs import WHOLE_LOSS, read_costs
from crbm.loss.large import Effort
from crbm.model import Model, takes_x

_FEW_SEGMENTS = 30  # up to so many, importance sampling aims at every segment's factor


class _FactorCopula(Model):
    loadings_: pd.DataFrame
    _loans: pd.DataFrame | None = None  # the obligors' segments, from `from_segments`

    def __init__(self, n_factors: int = 5) -> None:
        self.n_factors = n_factors

    @classmethod
    def from_parameters(cls, mean_pd: Any, loadings: Any, dof: float | None = None) -> Self:
        """A copula with known parameters, for up to 2 million obligors. It needs no `fit`.

        Args:
            mean_pd: The PD of all obligors, or of each. The labels of a Series name the obligors.
            loadings: Obligors by factors; a vector is one factor. Labels are matched by name.
            dof: The degrees of freedom, for the t copula only.

        Returns:
            A copula that is ready to use, with no need of `fit`.
        """
        obligors, p, a = read_parameters(mean_pd, loadings)
        require_at_most(len(obligors), MAX_BORROWERS, "obligors", "Pool the smallest loans.")
        refuse_repeats(obligors, "The obligor {} appears twice. Give each its own name.")
        factors = getattr(loadings, "columns", pd.RangeIndex(a.shape[1], name="factor"))
        copula = cls(n_factors=a.shape[1])
        if isinstance(copula, StudentCopula):
            copula.dof_ = positive(dof, "dof")
            copula.dof_identified_ = True
        elif dof is not None:
            raise ValueError("A Gaussian copula has no dof. Leave it out, or use StudentCopula.")
        copula.obligors_ = obligors
        copula.mean_pd_ = p.copy()
        copula.moves_ = (p > 0) & (p < 1)
        copula.loadings_ = pd.DataFrame(a, obligors, factors, copy=True)
        return copula

    @classmethod
    def from_correlation(cls, mean_pd: Any, correlation: Any, dof: float | None = None) -> Self:
        """A one-factor copula with a given asset correlation.

        Args:
            mean_pd: The one-year PD as a fraction: of all obligors, or of each. A Series names the
                obligors.
            correlation: The asset correlation as a fraction below 1: of all obligors, or of each.
            dof: The degrees of freedom, for the t copula only.

        Returns:
            A copula that is ready to use, with no need of `fit`.
        """
        _, (correlation,) = by_name(correlation=correlation)
        loadings = np.sqrt(checked_correlation(correlation, "correlation"))
        return cls.from_parameters(mean_pd, labelled_like(loadings, correlation), dof)

    @classmethod
    def from_basel(
        cls,
        mean_pd: Any,
        dof: float | None = None,
        *,
        asset_class: Any = "corporate",
        sales: Any = None,
    ) -> Self:
        """A one-factor copula with the asset correlations of Basel's rules.

        Args:
            mean_pd: The one-year PD as a fraction: of all obligors, or of each. A Series names the
                obligors.
            dof: The degrees of freedom, for the t copula only.
            asset_class: "corporate", "financial", "mortgage", "revolving" or "retail": of all
                obligors, or of each.
            sales: Each corporate borrower's yearly sales in millions of euros, or NaN if unknown.

        Returns:
            A copula that is ready to use, with no need of `fit`.
        """
        return cls.from_correlation(mean_pd, basel_correlation(mean_pd, asset_class, sales), dof)

    @classmethod
    def from_segments(
        cls, mean_pd: Any, segment: Any, within: Any, between: Any, dof: float | None = None
    ) -> Self:
        """A copula with one asset correlation within a segment, and another between segments.

        There may be up to 20,000 segments. Past 30, the large table `loadings_` is made only if it
        is asked for. Its losses have ``contributions(q, by="segment")``, but a model file does not
        keep the segments' names.

        Args:
            mean_pd: The one-year PD as a fraction: of all obligors, or of each. A Series names the
                obligors.
            segment: Each obligor's segment.
            within: The correlation of two obligors of one segment: a number, or a Series by
                segment.
            between: That of obligors of two segments: a number, or a DataFrame of segments by
                segments, whose diagonal is not used.
            dof: The degrees of freedom, for the t copula only.

        Returns:
            A copula that is ready to use, with no need of `fit`.
        """
        _, (segment,) = by_name(segment=segment)
        segments = read_segments(segment, within, between)
        _, (_, codes) = by_name(mean_pd=mean_pd, segment=labelled_like(segments.codes, segment))
        if len(segments.shared) <= _FEW_SEGMENTS:
            loadings = segments.loadings(np.asarray(codes))
            if isinstance(codes, pd.Series):
                loadings = pd.DataFrame(loadings, codes.index, copy=False)
            copula = cls.from_parameters(mean_pd, loadings, dof)
        else:
            copula = cls.from_parameters(mean_pd, 0 * codes, dof)  # checks and names the obligors
            del copula.loadings_
            copula.n_factors = segments.n_factors
            copula.__dict__["segments_"] = segments._replace(codes=np.asarray(codes))
        _, (_, names) = by_name(mean_pd=mean_pd, segment=segment)
        copula._loans = pd.DataFrame({"segment": np.asarray(names)}, copula.obligors_)
        return copula

    @cached_property  # type: ignore[no-redef]
    def loadings_(self) -> pd.DataFrame:
        """Obligors by factors. All but a copula of many segments have it from the start."""
        check_is_fitted(self)
        segments = Segments(*vars(self)["segments_"])
        return pd.DataFrame(segments.loadings(segments.codes), self.obligors_, copy=False)

    @takes_x
    def fit(self, panel: Table, y: None = None) -> Self:
        """Calibrate the copula to a panel.

        Args:
            panel: One-year PDs as fractions, dates by obligors: a DataFrame, whose columns name the
                obligors, or an array.
            y: Not used. scikit-learn passes it.

        Returns:
            The model itself, now fitted.
        """
        n_factors = whole_number(self.n_factors, "n_factors")
        require_at_most(n_factors, MAX_OBLIGORS, "factors", "One for each obligor is enough.")
        pds, fitted = self._describe(panel)
        scores = Scores(pds, n_factors) if pds.size else None
        fitted |= self._fit_scale(scores)
        moves = fitted["moves_"]
        dof = fitted.get("dof_")
        loadings = np.zeros((len(moves), n_factors))
        if scores is not None:
            found = scores.loadings(float(kappa(dof)) if dof else 0.0)
            loadings[moves, : found.shape[1]] = found
        parameters = fitted["mean_pd_"][moves], loadings[moves], dof
        warn_if_tail_is_lost(pds, lambda n_scenarios: simulate(*parameters, n_scenarios, seed=0))
        factors = pd.RangeIndex(n_factors, name="factor")
        fitted["loadings_"] = pd.DataFrame(loadings, fitted["obligors_"], factors)
        self.__dict__.pop("segments_", None)
        self.__dict__.pop("_loans", None)
        self.__dict__.update(fitted)
        return self

    def sample(self, n_scenarios: int, seed: int | None = None) -> pd.DataFrame:
        """Draw independent PD scenarios.

        Args:
            n_scenarios: How many scenarios to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.

        Returns:
            A DataFrame of one-year PDs as fractions, with a row for each scenario and a column for
            each obligor.
        """
        self._check_request(n_scenarios)
        pds = simulate(self.mean_pd_, self.loadings_, vars(self).get("dof_"), n_scenarios, seed)
        pds[:, ~self.moves_] = self.mean_pd_[~self.moves_]
        return pd.DataFrame(pds, columns=self.obligors_, copy=False)

    def loss_distribution(
        self,
        exposure: Any = 1.0,
        lgd: Any = WHOLE_LOSS,
        seed: int | None = 0,
        *,
        n_draws: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """The portfolio's loss distribution, with its whole tail, by importance sampling.

        The factors and the t copula's scale are shifted towards bad years, and defaults are
        twisted. So it reaches far deeper than `crbm.loss_distribution` of a `sample` does.

        Args:
            exposure: What each obligor owes, in the unit of the losses: one number, a Series by
                name, or a table with the column ``exposure``, as from `read_portfolio`.
            lgd: The fraction of the exposure that a default costs: one number, one for each
                obligor, or a frozen SciPy distribution such as ``beta(4, 4)``. By default the
                table's ``lgd``, or 1.
            seed: For the factors and the defaults that are drawn.
            n_draws: How many years to draw. By default there are fewer for a larger book.
            scheduler: The address of a Dask cluster for a large book. Results are the same.
            progress: Whether a run of more than two seconds shows a progress bar.

        Returns:
            A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.
        """
        check_is_fitted(self)
        effort = Effort(n_draws, scheduler, progress)
        rng = np.random.default_rng(seed)
        costs = read_costs(self.obligors_, exposure, lgd, self._loans)
        loadings = vars(self).get("segments_") or self.loadings_.to_numpy()
        dof = vars(self).get("dof_")
        return copula_losses(self.mean_pd_, self.moves_, loadings, dof, costs, effort, rng)

    def _facts(self) -> list[str]:
        if "segments_" in vars(self):
            segments = Segments(*vars(self)["segments_"])
            systematic = segments.within[segments.codes]
        else:
            systematic = (self.loadings_.to_numpy() ** 2).sum(axis=1)
        facts = [f"the factors explain {systematic.mean():.1%} of the variance"]
        return facts + ([f"dof {vars(self)['dof_']:.4g}"] if "dof_" in vars(self) else [])

    def _fitted(self) -> dict[str, Any]:
        return super()._fitted() | {"loadings_": self.loadings_}  # a model file always has them

    def _fit_scale(self, scores: Scores | None) -> dict[str, Any]:
        """The attributes that describe the common scale S."""
        return {}


class GaussianCopula(_FactorCopula):
    """A Gaussian factor copula, calibrated to the mean PDs and the covariance of N^-1(PD).

    A PD of exactly 0 or 1 among others is taken as rounded: its score is estimated from the other
    obligors', knowing that it lies beyond the obligor's other scores.

    Args:
        n_factors: The number of common factors. Those that the panel does not need get no loadings.

    Attributes:
        loadings_ (DataFrame): Obligors by factors. Two rows' product is their asset correlation.
        mean_pd_ (ndarray): Each obligor's mean PD, which the scenarios keep.

    >>> from crbm.copulas import gaussian_scenarios
    >>> pds = gaussian_scenarios([0.01, 0.05], [0.3, 0.6], 20_000, seed=0)
    >>> GaussianCopula(n_factors=1).fit(pds).loadings_[0].round(1).tolist()
    [0.3, 0.6]
    >>> copula = GaussianCopula.from_correlation(np.full(100, 0.05), correlation=0.05)
    >>> round(copula.loss_distribution().tail(19), 4)
    0.0011
    """


class StudentCopula(_FactorCopula):
    """A Student t factor copula: a Gaussian one whose thresholds share a random scale.

    The degrees of freedom come from the covariance of N^-1(PD), as in the paper. Where a factor
    could explain the same covariance, they come from the shape of the distribution. `fit` warns if
    the panel does not pin them down, as is usual with real data. The model can still be used.

    Args:
        n_factors: The number of common factors. The common scale is not one of them.

    Attributes:
        loadings_, mean_pd_: As for `GaussianCopula`.
        dof_ (float): The degrees of freedom. `fit` keeps them between 1 and 1,000.
        dof_identified_ (bool): Whether the panel rules out values more than 15% from `dof_`.

    >>> StudentCopula.from_correlation([0.01, 0.03], correlation=0.2, dof=5)
    <StudentCopula(n_factors=1): 2 obligors, mean PD 2.000%, the factors explain 20.0% ..., dof 5>
    """

    dof_: float
    dof_identified_: bool

    def _fit_scale(self, scores: Scores | None) -> dict[str, Any]:
        dof, doubt = estimate_dof(scores)
        if doubt:
            warn(
                f"The degrees of freedom of the {self.n_factors}-factor t copula are not "
                f"identified: {doubt}. It uses {dof:,.1f}; do not read much into that number.",
                EvidenceWarning,
            )
        return {"dof_": dof, "dof_identified_": not doubt}

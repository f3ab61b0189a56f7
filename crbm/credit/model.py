"""The credit RBM of the paper's section 3: an RBM whose visible units carry PDs.

Each obligor's PDs are scaled into [0, 1], the RBM is trained on the rows, and a scenario is a
visible state scaled back (`chain`). By default a second RBM supplies the worst scenarios, and all
are corrected (`calibration`). A fit ends by checking a sample of its own against the panel.
"""

from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from crbm.base.alerts import FitWarning, TailWarning, warn
from crbm.base.checks import Table, whole_number
from crbm.credit import calibration, chain
from crbm.credit.calibration import Calibration, Crisis, no_calibration
from crbm.loss import loss_distribution
from crbm.model import takes_x
from crbm.rbm import RBM

# The sample that the calibration is fitted to: a time budget, in scenarios x obligors.
_CALIBRATION_CELLS, _FEWEST_SCENARIOS, _MOST_SCENARIOS = 600_000, 5_000, 20_000
# When `fit` warns. All are set by judgement, to catch a fit that misleads, not to grade a good one.
CHECKED_SCENARIOS = 2_000
_SHARE_OF_SPREAD, _SHARE_OF_MEAN = 0.5, 0.05
_DEPTH, _MOST_FACTOR = 1e-3, 2.0


@dataclass(eq=False, repr=False, kw_only=True)
class CreditRBM(chain.ChainModel):
    """An RBM trained on rows of PDs, as a source of PD scenarios.

    Args:
        n_hidden: The number of hidden units. `cross_validate` compares choices.
        seed: For the random numbers of `fit`. The same seed gives the same fit.
        updates: The length of training, in batches.
        epochs: If given, the length of training in passes over the panel, in place of `updates`.
        gibbs_steps: The sweeps that the training chains take for each update.
        learning_rate: Adam's first step size. It falls to 0 by the end.
        batch_size: The rows in a batch, which is also the number of chains.
        persistent: Whether the chains go on from update to update (PCD), or start at the data (CD).
        restart: The share of the persistent chains that each update sends back to the data. Without
            that, the chains of a wide panel all end in one state.
        device: The torch device, such as "cpu" or "cuda".
        progress: Whether to show a progress bar.
        calibrate: Train a second RBM on the worst 2% of dates, and correct each obligor's mean, its
            quantiles up to 95%, and the quantiles of the total PD. False gives the paper's model,
            whose tail is too thin on wide panels. Either way, `fit` warns of a poor tail.

    Attributes:
        rbm_ (RBM): Its visible units are the PDs that vary, scaled from `low_` to `high_`.
        steps_ (int): The sweeps behind a scenario, unless `sample` is told otherwise.
        crisis_rbm_ (RBM or None): The RBM of the worst dates, which supplies the share
            `crisis_share_` of the scenarios.
        knots_, ramp_, stretch_, factors_: The calibration.

    >>> import crbm
    >>> panel = crbm.toy_panel().iloc[:, :4]  # simulated
    >>> model = crbm.CreditRBM(n_hidden=16, updates=300).fit(panel)
    >>> model.sample(1000, seed=0).shape
    (1000, 4)
    >>> round(model.loss_distribution(exposure=100).mean())
    20
    """

    calibrate: bool = True

    crisis_rbm_: RBM | None = field(init=False)
    crisis_starts_: np.ndarray | None = field(init=False)
    crisis_share_: float = field(init=False)
    knots_: np.ndarray = field(init=False)
    ramp_: np.ndarray = field(init=False)
    stretch_: np.ndarray = field(init=False)
    factors_: np.ndarray = field(init=False)

    @takes_x
    def fit(self, panel: Table, y: None = None) -> Self:
        """Train the RBM on the rows of a panel, and check a sample of it against that panel.

        Args:
            panel: One-year PDs as fractions, dates by obligors: a DataFrame, whose columns name the
                obligors, or an array.
            y: Not used. scikit-learn passes it.

        Returns:
            The model itself, now fitted.
        """
        pds, fitted = self._describe(panel)
        low, high = chain.pd_range(pds)
        rows = (pds - low) / (high - low)
        rng = np.random.default_rng(self.seed)
        settings = self.get_params()
        rbm, starts = chain.fit(rows, settings, rng)
        fitted |= {"rbm_": rbm, "low_": low, "high_": high, "starts_": starts}
        fitted["steps_"] = chain.trained_steps(settings)
        fitted |= {"crisis_rbm_": None, "crisis_starts_": None, "crisis_share_": 0.0}
        fitted |= no_calibration(len(low))._asdict()

        if len(low):  # some PD moves
            if self.calibrate:
                fitted |= calibration.fit_crisis(rows, high - low, settings, rng)._asdict()
            draft = copy(self)  # so that a failure leaves this model as it was
            draft.__dict__.update(fitted)
            fitted |= draft._calibrate_and_check(pds, rng)
        self.__dict__.update(fitted)
        return self

    def sample(
        self,
        n_scenarios: int,
        seed: int | None = None,
        *,
        steps: int | None = None,
        start: str = "data",
        calibrated: bool = True,
    ) -> pd.DataFrame:
        """Draw PD scenarios from the RBM's chain.

        Args:
            n_scenarios: How many scenarios to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.
            steps: The sweeps of the chain behind each scenario. By default `steps_`, or 200 from
                noise.
            start: Where chains start: "data" for the panel's days, or "noise" for uniform noise.
                The two agree when the chain has mixed.
            calibrated: False gives the paper's model: `rbm_` alone, with no RBM for the worst dates
                and no calibration.

        Returns:
            A DataFrame of one-year PDs as fractions, with a row for each scenario and a column for
            each obligor.
        """
        self._check_request(n_scenarios)
        steps = chain.steps_to_take(steps, start, self.steps_)
        visible = self._draw(n_scenarios, np.random.default_rng(seed), steps, start, calibrated)
        return self._scenarios(self._unscale(visible, calibrated))

    def reconstruct(self, panel: Table, steps: int = 1, seed: int | None = None) -> pd.DataFrame:
        """Where a chain started at each row of `panel` stands after `steps` sweeps, as PDs.

        Args:
            panel: PDs as fractions, dates by the model's obligors.
            steps: How many sweeps each chain takes.
            seed: The same seed gives the same chains.

        Returns:
            A DataFrame of PDs with the rows of `panel`.
        """
        frame = self._matched(panel)
        rows = (frame.to_numpy()[:, self.moves_] - self.low_) / (self.high_ - self.low_)
        rng = np.random.default_rng(seed)
        _, hidden = chain.advance(self.rbm_, rows.clip(0, 1), whole_number(steps, "steps"), rng)
        pds = self._unscale(self.rbm_.visible_probabilities(hidden))
        return self._scenarios(pds).set_axis(frame.index)

    def _draw(
        self, n: int, rng: np.random.Generator, steps: int, start: str, with_crisis: bool
    ) -> np.ndarray:
        """`n` visible states, in random order."""
        starts = self.starts_ if start == "data" else None
        widths = self.high_ - self.low_
        if not with_crisis or self.crisis_rbm_ is None:
            return chain.sample_visible(self.rbm_, starts, widths, n, steps, rng)
        n_ranked = max(n, calibration.FEWEST_ROWS)
        visible = chain.sample_visible(self.rbm_, starts, widths, n_ranked, steps, rng)
        crisis = Crisis(self.crisis_rbm_, self.crisis_starts_, self.crisis_share_)
        crisis.replace_worst(visible, widths, steps, rng)
        return visible[:n]

    def _calibrate_and_check(self, pds: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """The calibration's attributes, if one is wanted. Warns of a fit that is far from `pds`."""
        n = int(np.clip(_CALIBRATION_CELLS // pds.shape[1], _FEWEST_SCENARIOS, _MOST_SCENARIOS))
        n = n if self.calibrate else CHECKED_SCENARIOS
        sample = self._unscale(self._draw(n, rng, self.steps_, "data", True), calibrated=False)
        has_failed = warn_if_far(pds, sample)
        fitted = no_calibration(pds.shape[1])
        cure = "Use calibrate=True for risk figures."
        if self.calibrate:
            fitted = calibration.fit_calibration(pds, sample)
            cure = "Raise updates or n_hidden."
            fitted.apply(sample)
        if not has_failed:
            warn_if_tail_is_far(pds, sample, cure)
        return fitted._asdict()

    def _unscale(self, visible: np.ndarray, calibrated: bool = True) -> np.ndarray:
        # In place: a large sample fills much of the memory.
        visible *= self.high_ - self.low_
        visible += self.low_
        if calibrated:
            Calibration(self.knots_, self.ramp_, self.stretch_, self.factors_).apply(visible)
        return visible


def warn_if_far(pds: np.ndarray, sample: np.ndarray) -> bool:
    """Warn, and return True, if a sample's mean is so far from the panel's that it is of no use."""
    real = pds.sum(axis=1)
    found = sample.sum(axis=1)
    allowed = _SHARE_OF_SPREAD * real.std() + _SHARE_OF_MEAN * real.mean()
    if is_far := bool(abs(found.mean() - real.mean()) > allowed):
        warn(
            f"Training has not converged: the RBM's mean PD is {sample.mean():.3g} and the "
            f"panel's {pds.mean():.3g}. Lower learning_rate, or raise updates.",
            FitWarning,
        )
    return is_far


def warn_if_tail_is_far(pds: np.ndarray, sample: np.ndarray, cure: str) -> None:
    """Warn if a sample misjudges a number of defaults that the panel sees once in 1,000 years."""
    counts = np.arange(pds.shape[1])
    real, found = (_count_tail(table, counts) for table in (pds, sample))
    x = counts[real >= _DEPTH].max(initial=0)
    if not real[x] / _MOST_FACTOR <= found[x] <= _MOST_FACTOR * real[x]:
        side = "thin" if found[x] < real[x] else "heavy"
        warn(
            f"The RBM's tail is too {side}: it puts the chance of more than {x:,} defaults at "
            f"{found[x]:.2g}, and the panel at {real[x]:.2g}. {cure}",
            TailWarning,
        )


def _count_tail(pds: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """P(L > count). The milder nine tenths of the rows are thinned, to save time."""
    milder, worst = np.split(np.argsort(pds.sum(axis=1)), [len(pds) * 9 // 10])
    kept = chain.thinned(milder, len(worst))
    weights = np.r_[np.full(len(kept), len(milder) / len(kept)), np.ones(len(worst))]
    return loss_distribution(pds[np.r_[kept, worst]], weights=weights).tail(counts)

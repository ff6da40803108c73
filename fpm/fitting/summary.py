"""A fit described in text or HTML."""

import textwrap

import numpy as np
import pandas as pd

from fpm.errors import counted, listing, number_between, show
from fpm.estimates import notebook
from fpm.estimates.limits import normal_quantile
from fpm.fitting.inference import Inference, parts_of


class Summary:
    """The model, its coefficients with their ratios, and its notes. It prints as a table.

    `intervals` has the deaths and person-years of the coefficients that are log hazards of
    intervals. Those are shown as hazards, in a table of their own.
    """

    def __init__(self, fit: Inference, level: float, intervals: pd.DataFrame | None = None) -> None:
        self._fit, self._intervals = fit, intervals
        self._level = number_between("level", level, 0, 1, "write 95% as 0.95")
        self._fitted, self._record, _ = parts_of(fit)
        self._account = self._fitted.predictor.account(self._fitted.excess, self._record.convention)

    def to_frame(self) -> pd.DataFrame:
        """Return `coef`, `se`, `z`, `p`, and a covariate's `ratio` with `lower` and `upper`.

        A ratio is given only where it means one: not for a spline's columns, nor for a term
        whose effect varies with time.
        """
        coef, se = self._fit.params, self._fit.bse
        frame = pd.DataFrame({"coef": coef, "se": se, "z": coef / se, "p": self._fit.pvalues})
        shown = coef.where(coef.index.isin(self._constant_effects()))
        return frame.assign(**self._exponentiated("ratio", shown, se))

    def as_text(self) -> str:
        """Return the summary as plain text."""
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self._notes()]
        tables = [f"\n{table.to_string()}" for table in self._tables()]
        return "\n".join([*self._header(), *tables, *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = (table.to_html(border=0) for table in self._tables())
        return notebook.display(notebook.lines(self._header()), *tables, notes=self._notes())

    __repr__ = as_text
    _repr_html_ = as_html

    def _constant_effects(self) -> list[str]:
        names = self._account.with_ratio if self._account.ratio else []
        return [name for name in names if name not in self._record.unbounded]

    def _header(self) -> list[str]:
        fit, record = self._fit, self._record
        lines = [self._account.title, *self._account.lines]
        if self._fitted.selection:
            lines.append(f"Patients: {'; '.join(self._fitted.selection)}")
        for name in self._fitted.variables:
            if labels := self._fitted.schema.labels.get(name):
                codes = [f"{show(code)} {label}" for code, label in labels.items()]
                lines.append(f"Codes of {name}: {listing(codes, most=12, write=str)}")
        if self._fitted.offset:
            lines.append(f"Offset: {self._fitted.offset}")
        ending = "Converged in" if self._fitted.converged else "DID NOT CONVERGE in"
        criteria = f"Log-likelihood {fit.llf:.3f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}"
        return [
            *lines,
            f"{counted(record.nobs, 'patient')}, {counted(record.deaths, 'death')}. {ending} "
            f"{counted(record.iterations, 'iteration')}. Variance: {record.variance}.",
            *([] if np.isnan(fit.llf) else [criteria]),
        ]

    def _exponentiated(self, name: str, coef: pd.Series, se: pd.Series) -> dict[str, pd.Series]:
        margin = normal_quantile(self._level) * se
        with np.errstate(over="ignore"):
            limits = {"lower": np.exp(coef - margin), "upper": np.exp(coef + margin)}
            return {name: np.exp(coef), **limits}

    def _tables(self) -> list[pd.DataFrame]:
        frame = self.to_frame().drop(index=list(self._account.penalised))
        if self._intervals is None:
            tables = [self._effects(frame)] if len(frame) else []
        else:
            effects = frame.drop(index=self._intervals.index)
            tables = [self._hazards(self._intervals, frame)]
            tables += [self._effects(effects)] if len(effects) else []
        names = {name: f"{100 * self._level:g}% {name}" for name in ("lower", "upper")}
        return [table.rename(columns=names) for table in tables]

    def _hazards(self, counts: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
        own = frame.loc[counts.index]
        name = "excess hazard" if self._fitted.excess else "hazard"
        name += " at covariates 0" if len(frame) > len(own) else ""
        hazards = self._exponentiated(name, own["coef"].where(own["se"].notna()), own["se"])
        forms = {"deaths": ",.8g", "person-years": ",.1f"}
        cells = {
            name: ["" if np.isnan(v) else format(v, forms.get(name, "#.4g")) for v in column]
            for name, column in counts.assign(**hazards).items()
        }
        return pd.DataFrame(cells, counts.index)

    def _effects(self, frame: pd.DataFrame) -> pd.DataFrame:
        decimals = {"z": 2, "p": 3}
        table = pd.DataFrame(
            {name: [_number(v, decimals.get(name, 4)) for v in frame[name]] for name in frame},
            frame.index,
        )
        table["p"] = table["p"].replace("0.000", "<0.001")
        if self._account.ratio is None or frame["ratio"].isna().all():
            return table.drop(columns=["ratio", "lower", "upper"])
        return table.rename(columns={"ratio": self._account.ratio})

    def _notes(self) -> list[str]:
        notes, account = list(self._record.notes), self._account
        if account.ratio and account.without_ratio:
            notes.append(
                f"A spline or a time-dependent term has no single {account.ratio}: contrast "
                "predictions instead."
            )
        return notes


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"

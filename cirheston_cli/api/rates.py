"""Rates from any table of errors."""

import pandas as pd

from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.problems import InputError, shown
from cirheston_cli.questions.errors import laws, rates
from cirheston_cli.questions.errors.error_file import with_remarks


def fit_rates(errors: pd.DataFrame, fit: tuple[int, int] | str | None = None) -> pd.DataFrame:
    """Fit minus the least-squares slope of log error against log N, for each series.

    Args:
        errors: A table with the columns N (or dt) and error, such as `simulate` returns.
        fit: The window, in levels. It defaults to the study's, then to 6..15 cut to the table.

    Returns:
        A row for each series, with the columns of rates.csv.

    Examples:
        >>> errors = pd.DataFrame({"N": [4, 16, 64], "error": [0.5, 0.25, 0.125]})
        >>> round(fit_rates(errors)["rate"].item(), 6)
        0.5
    """
    return with_notes(rates.fit_rates(_typed(errors), fit))


def fit_laws(errors: pd.DataFrame, fit: tuple[int, int] | str | None = None) -> pd.DataFrame:
    """Test which laws of convergence each series of errors excludes.

    Args:
        errors: A table with the columns N (or dt), error and stderr, such as `simulate` returns.
        fit: The window, as for `fit_rates`. The finest grid beyond it is predicted.

    Returns:
        A row for each series and law, with its parameters, `chi2`, `p_value` and `verdict`.

    Examples:
        >>> errors = pd.DataFrame({"N": [4, 16, 64, 256], "stderr": 1e-5})
        >>> fit_laws(errors.assign(error=errors["N"] ** -0.9))["verdict"].tolist()
        ['fits', 'undecided', 'excluded']
    """
    return with_notes(laws.fit_laws(_typed(errors), fit))


def local_slopes(errors: pd.DataFrame) -> pd.DataFrame:
    """The rate between each level and the next. It drifts until the errors are asymptotic.

    Args:
        errors: A table with the columns N (or dt) and error, such as `simulate` returns.

    Returns:
        A row for each series and pair of neighbouring levels, with the columns of rates.csv.

    Examples:
        >>> errors = pd.DataFrame({"N": [1, 2, 4], "error": [8, 2, 1]})
        >>> local_slopes(errors)["rate"].round(6).tolist()
        [2.0, 1.0]
    """
    return with_notes(rates.local_slopes(_typed(errors)))


def _typed(errors: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(errors, pd.DataFrame):
        raise InputError(
            f"expected a DataFrame of errors, not {shown(errors)}; open_run reads a folder"
        )
    return with_remarks(errors)

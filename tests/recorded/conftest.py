import pytest

from tests.support.commands import DATA


@pytest.fixture
def as_recorded(dataframe_regression):
    def compare(name, table, rtol=1e-6, atol=1e-9):
        """Processors round differently, which the tolerances allow for."""
        file, tolerance = DATA / "recorded" / f"{name}.csv", {"rtol": rtol, "atol": atol}
        dataframe_regression.check(table, fullpath=file, default_tolerance=tolerance)

    return compare

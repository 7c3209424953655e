import pandas as pd
import pytest
from helpers import SYNTHETIC
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def survey():
    return pd.read_parquet(SYNTHETIC / "survey.parquet")


@pytest.fixture
def census():
    return pd.read_parquet(SYNTHETIC / "census.parquet").astype({"district": str, "region": str, "tenure": str})


@pytest.fixture
def areas():
    return pd.read_csv(SYNTHETIC / "areas.csv")


@pytest.fixture
def gaps():
    return pd.read_csv(SYNTHETIC / "areas_with_gaps.csv")


@pytest.fixture
def links():
    return pd.read_csv(SYNTHETIC / "neighbours.csv")


@pytest.fixture
def villages():
    """A census and a survey with clusters, a 0/1 response and regions."""
    tables = [pd.read_parquet(SYNTHETIC / f"village_{name}.parquet") for name in ("census", "survey")]
    return [table.assign(region=table["district"].astype(str).str[1], rich=table["x1"] > 0) for table in tables]

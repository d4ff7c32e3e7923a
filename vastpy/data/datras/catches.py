"""Each tow's catch of each species, and its lengths and measured fish, from the HL and CA records."""

import numpy as np
import pandas as pd

from vastpy.data.columns import refuse_rows

# SpecVal: 0 is invalid, 3 an incomplete length composition, 9 not for use, and 5 seen but not counted.
_UNUSABLE, _ONLY_SEEN = (0, 3, 9), 5
_CLASS_MM = {".": 1, "0": 5, "1": 10, "2": 20, "5": 50}
_TOW = ["haul", "species"]
# Fulton's K, from eels to crabs. A catch reported in kg instead of g gives about 0.001.
_SHAPES = (0.03, 30)
MOST_WEIGHT_RATIO = 3


def length_counts(records: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """The HL records, with `frequency`, `total` and `grams` for the tow as it was fished."""
    _refuse_negative(records, "NoAtLngt SubFactor TotalNo CatCatchWgt LngtClass")
    per_hour = hauls["DataType"] == "C"
    raised = records["haul"].map(
        dict(zip(hauls["haul"], np.where(per_hour, hauls["HaulDur"] / 60, 1), strict=True))
    )
    # Under DataType P, 21 and 22 are subsamples of the category 2, which was weighed as a whole.
    category = pd.to_numeric(records["CatIdentifier"], errors="coerce")
    split = records["haul"].isin(hauls["haul"][hauls["DataType"] == "P"]) & (category >= 10)
    category = category.mask(split, category // 10)
    grams = records["CatCatchWgt"].where(records["CatCatchWgt"] > 0)
    of_category = [values.to_numpy() for values in (records["haul"], records["SpecCode"], category)]
    grams = grams.mask(split & grams.isna(), grams.groupby(of_category, dropna=False).transform("max"))
    # Without a factor, TotalNo says how many there were. Without that too, all were measured.
    factor = records["SubFactor"].where(records["SubFactor"] > 0)
    factor = factor.mask(factor.isna() & records["TotalNo"].isna(), 1)
    return records.assign(
        **_lengths(records),
        frequency=records["NoAtLngt"] * factor * raised,
        total=records["TotalNo"] * raised,
        category=category,
        grams=grams * raised,
        usable=~records["SpecVal"].isin([*_UNUSABLE, _ONLY_SEEN]),
        row=records.index,
    )


def tow_catches(counts: pd.DataFrame, fish: pd.DataFrame | None) -> pd.DataFrame:
    """One row per tow and species. `count` and `weight_kg` are NaN where any part of them is unknown."""
    measured_too = counts.groupby(_TOW)["usable"].transform("any")
    counts = counts[(counts["SpecVal"] != _ONLY_SEEN) | ~measured_too]
    counts = counts.assign(cubes=counts["frequency"] * middle_length(counts) ** 3)
    of_part = counts.groupby([*_TOW, "SpecCode", "CatIdentifier", "Sex"], dropna=False)
    parts = of_part[["frequency", "cubes"]].sum(min_count=1)
    parts["count"] = parts["frequency"].fillna(of_part["total"].first()).where(of_part["usable"].all())
    # A category's weight is repeated on each of its rows, and often for each of its sexes.
    weights = counts.assign(grams=counts["grams"].where(counts["usable"]))
    weights = weights.drop_duplicates([*_TOW, "SpecCode", "category", "grams"]).set_index(_TOW)

    count, cubes, reported = _whole(parts["count"]), _whole(parts["cubes"]), _whole(weights["grams"])
    cubes = cubes.where(count.notna() & (cubes > 0))
    expected = cubes * _usual_shapes(1e5 * reported / cubes, fish) / 1e5
    doubted = np.abs(np.log(reported / expected)) > np.log(MOST_WEIGHT_RATIO)
    estimated = (reported.isna() | doubted) & expected.notna()
    grams = reported.mask(estimated, expected)
    table = pd.DataFrame(
        {
            "count": count.mask((count == 0) & (grams > 0)),
            "weight_kg": grams.mask((count == 0) & grams.isna(), 0) / 1000,
            "weight_estimated": estimated,
            "row": counts.groupby(_TOW)["row"].min(),
        }
    )
    table = table.reset_index().set_index("row").rename_axis(None)
    table.attrs = dict(counts.attrs)
    return table


def measured_fish(records: pd.DataFrame) -> pd.DataFrame:
    """One row per fish: a CA record that stands for several is repeated. `plus` marks a least age."""
    _refuse_negative(records, "NoAtLngt LngtClass Age IndWgt")
    each = records["NoAtLngt"].fillna(1)
    refuse_rows(records, "NoAtLngt", (each % 1 > 0) | (each > 10_000), "not a number of fish", "Correct them")
    ours = {"haul": records["haul"], "species": records["species"], **_lengths(records)}
    ours |= {"weight_g": records["IndWgt"], "age": records["Age"], "plus": records["PlusGr"] == "+"}
    ours |= {name.lower(): records[name] for name in ("Sex", "Maturity") if name in records}
    table = pd.DataFrame({name: values.to_numpy() for name, values in ours.items()}, index=records.index)
    table = table.astype({"weight_g": float, "age": float, "plus": bool})
    table = table.iloc[np.repeat(np.arange(len(table)), each.to_numpy(int))]
    table.attrs = dict(records.attrs)
    return table


def middle_length(table: pd.DataFrame) -> pd.Series:
    """Lengths are rounded down to their class."""
    return table["length_mm"] + table["length_class_mm"] / 2


def _lengths(records: pd.DataFrame) -> dict[str, pd.Series]:
    code = records["LngtCode"]
    in_mm = code.isin([".", "0"])
    length = (records["LngtClass"] * np.where(in_mm, 1.0, 10.0)).where(code.notna())
    width = code.map(_CLASS_MM).astype(float).fillna(10)
    # Some ships write whole or half cm in mm.
    ships = [records[name].to_numpy() for name in ("Year", "Quarter", "Ship", "species", "LngtCode")]
    several = length.groupby(ships, dropna=False).transform("nunique") >= 5
    for step in (5, 10):
        whole = (length.fillna(0) % step == 0).groupby(ships, dropna=False).transform("all")
        width = width.mask(in_mm & several & whole, step)
    return {"length_mm": length, "length_class_mm": width}


def _whole(parts: pd.Series) -> pd.Series:
    return parts.groupby(_TOW).sum().mask(parts.isna().groupby(_TOW).any())


def _usual_shapes(of_tows: pd.Series, fish: pd.DataFrame | None) -> np.ndarray:
    """For each tow's species, the median Fulton's K of the catches, or else of the weighed fish."""
    usual = of_tows[of_tows.between(*_SHAPES)].groupby("species").median()
    if fish is not None:
        shapes = (1e5 * fish["weight_g"] / middle_length(fish) ** 3).set_axis(fish["species"])
        usual = usual.combine_first(shapes[shapes.between(*_SHAPES)].groupby("species").median())
    return usual.reindex(of_tows.index.get_level_values("species")).to_numpy()


def _refuse_negative(records: pd.DataFrame, names: str) -> None:
    for name in names.split():
        refuse_rows(
            records, name, records[name] < 0, "negative values", "Write -9 where the value is unknown"
        )

"""One name for each species, and the other names and codes by which it can be asked for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import labels
from vastpy.data.survey.tables import one_spelling
from vastpy.data.survey.vocabulary import KNOWN_NAMES, Vocabulary, recognise
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed, suggest


@dataclass(frozen=True)
class OtherNames:
    """`meanings` has the species that each other name stands for. `shared` has those that are only a part."""

    meanings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    shared: Mapping[str, str] = field(default_factory=dict)  # the name, and its column

    def find(self, name: object, species: Iterable[str], source: str) -> str:
        own = {fold(one): one for one in species}
        if fold(name) in own:
            return own[fold(name)]
        others = {other: ones for other, ones in self.meanings.items() if fold(ones[0]) in own}
        for other, ones in others.items():
            if fold(other) != fold(name):
                continue
            if len(ones) > 1:
                raise InputError(f"{source}: {name!r} could be {listed(map(repr, ones))}. Name one of them.")
            if other in self.shared:
                raise InputError(
                    f"{source}: {name!r} is only some of the rows of {ones[0]!r}. Ask for that, or tell the "
                    f"species apart with --column species={self.shared[other]} (columns= in Python)."
                )
            return ones[0]
        names = [*own.values(), *(other for other in others if not other.isdecimal())]
        partly = [one for one in names if fold(name) in fold(one)]
        hint = f"Did you mean {' or '.join(map(repr, partly))}?" if 0 < len(partly) < 4 else ""
        raise InputError(f"{source} has no species {name!r}. {hint or suggest(name, names)}")


def name_species(frames: Sequence[pd.DataFrame], words: Vocabulary) -> tuple[list[np.ndarray], OtherNames]:
    """Each table's species, None where a row has no name, and the other names that the tables give them."""
    names = pd.Series(
        np.concatenate([labels(f, words.require(f, "species").name) for f in frames]), dtype="O"
    )
    others = pd.concat([other_labels(frame, words) for frame in frames], ignore_index=True)
    [names[names.notna()]] = one_spelling(names.dropna().to_numpy())
    for column in others:
        # A row without the usual name takes it from the rows that share its code or its other name.
        pairs = pd.DataFrame({"other": others[column], "name": names}).dropna().drop_duplicates()
        sure = pairs.drop_duplicates("other", keep=False).set_index("other")["name"]
        names = names.where(names.notna(), others[column].map(sure))
    for column in (name for name in others if str(name).endswith("_name")):
        names = names.where(names.notna(), others[column])

    meanings: dict[str, list[str]] = {}
    shared: dict[str, str] = {}
    for column in others:
        pairs = pd.DataFrame({"other": others[column], "name": names}).dropna().drop_duplicates()
        for other, name in pairs.to_numpy():
            meanings[other] = sorted({*meanings.get(other, []), name})
        shared |= dict.fromkeys(pairs["other"][pairs["name"].duplicated(keep=False)], str(column))
    named = np.where(names.notna(), names.to_numpy(object), None)
    return np.split(named, np.cumsum([len(frame) for frame in frames])[:-1]), OtherNames(meanings, shared)


def other_labels(frame: pd.DataFrame, words: Vocabulary) -> pd.DataFrame:
    """The table's columns of species' names and codes, but for the one that the tables are joined on."""
    key, table = words.require(frame, "species").name, pd.DataFrame(index=range(len(frame)))
    for name in KNOWN_NAMES["species"]:
        if (column := recognise(frame, {name: 1.0})) and column.name != key:
            values = labels(frame, column.name)
            [values[pd.notna(values)]] = one_spelling(values[pd.notna(values)])
            table[name] = pd.Series(values, dtype=object)
    return table

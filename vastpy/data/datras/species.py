"""The names of the common commercial fishes, and each record's species."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vastpy.data.survey.species_names import OtherNames

# AphiaID: the scientific name, the codes that older files have instead, and the common names. A code is its
# SpecCodeType and SpecCode: T for ITIS, N for NODC, and W for an AphiaID that has been superseded.
_FISHES: dict[int, tuple[str, str, str]] = {
    101170: ("Myxine glutinosa", "T159772 N8606010201", "hagfish"),
    105814: (
        "Scyliorhinus canicula",
        "T160065 N8708010306",
        "lesser spotted dogfish, small-spotted catshark",
    ),
    105865: ("Amblyraja radiata", "T564149 T160876", "starry ray, thorny skate"),
    105883: ("Raja clavata", "T160901 N8713040159", "thornback ray"),
    105923: ("Squalus acanthias", "T160617 N8710010201", "spurdog, spiny dogfish"),
    126281: ("Anguilla anguilla", "T161128 N8741010102", "eel, European eel"),
    126417: ("Clupea harengus", "T161722 N8747010201", "herring, Atlantic herring"),
    126421: ("Sardina pilchardus", "T161813 N8747012201", "sardine, pilchard"),
    126425: ("Sprattus sprattus", "T161789 N8747011701", "sprat, European sprat"),
    126426: ("Engraulis encrasicolus", "T161831 T161832 N8747020104", "anchovy, European anchovy"),
    126436: ("Gadus morhua", "T164712 N8791030402", "cod, Atlantic cod"),
    126437: ("Melanogrammus aeglefinus", "T164744 N8791031301", "haddock"),
    126438: ("Merlangius merlangus", "T164758 N8791031801", "whiting"),
    126439: ("Micromesistius poutassou", "T164774 N8791032201", "blue whiting"),
    126440: ("Pollachius pollachius", "T164728 N8791030902", "pollack"),
    126441: ("Pollachius virens", "T164727 N8791030901", "saithe, coalfish"),
    126444: ("Trisopterus esmarkii", "T164756 N8791031703", "Norway pout"),
    126445: ("Trisopterus luscus", "T164755 N8791031702", "bib, pouting"),
    126446: ("Trisopterus minutus", "T164754 N8791031701", "poor cod"),
    126447: ("Brosme brosme", "T164740 N8791031101", "tusk"),
    126461: ("Molva molva", "T164760 N8791031901", "ling"),
    126484: ("Merluccius merluccius", "T164795 N8791040105", "hake, European hake"),
    126554: ("Lophius budegassa", "T164502 N8786010104", "black-bellied anglerfish"),
    126555: ("Lophius piscatorius", "T164501 N8786010103", "anglerfish, monkfish"),
    126758: ("Anarhichas lupus", "T171341 N8842020103", "wolffish, Atlantic wolffish"),
    126822: ("Trachurus trachurus", "T168588 N8835280103", "horse mackerel"),
    126975: ("Dicentrarchus labrax", "T170317 N8835750101", "sea bass, European seabass"),
    126986: ("Mullus surmuletus", "T169418 N8835450202", "striped red mullet"),
    127023: ("Scomber scombrus", "T172414 N8850030302", "mackerel, Atlantic mackerel"),
    127136: ("Glyptocephalus cynoglossus", "T172873 N8857040502", "witch, witch flounder"),
    127137: ("Hippoglossoides platessoides", "T172877 N8857040603", "long rough dab, American plaice"),
    127138: ("Hippoglossus hippoglossus", "T172933 N8857041902", "halibut, Atlantic halibut"),
    127139: ("Limanda limanda", "T172881 N8857040904", "dab, common dab"),
    127140: ("Microstomus kitt", "T172888 N8857041202", "lemon sole"),
    127141: ("Platichthys flesus", "T172894 N8857041402", "flounder, European flounder"),
    127143: ("Pleuronectes platessa", "T172902 N8857041502", "plaice, European plaice"),
    127146: ("Lepidorhombus whiffiagonis", "T172835 N8857032302", "megrim"),
    127149: ("Scophthalmus maximus", "T616195 T172748 W154473", "turbot"),
    127150: ("Scophthalmus rhombus", "T172749 N8857030403", "brill"),
    127160: ("Solea solea", "T173001 T173002 N8858010601", "sole, common sole, Dover sole"),
    127214: ("Cyclopterus lumpus", "T167612 N8831091501", "lumpfish, lumpsucker"),
    127427: ("Zeus faber", "T166287 N8811030301", "John Dory"),
    150637: ("Eutrigla gurnardus", "T167044 N8826020601", "grey gurnard"),
}
# Other species that go by several codes, often within one year.
_RENAMED = {
    105869: "T160885 T564126",
    105874: "T160888 T564134",
    105876: "T160890 T564143",
    107350: "T98573 T199961",
    126328: "T161582 T635794",
    126448: "T164779 T623023",
    126450: "T164748 T164749",
    126456: "T550592 T623025",
    126460: "T164763 T623033",
    126510: "T164487 T642604",
    126770: "T171132 T636467",
    126835: "T170281 T170282",
    126872: "T172041 T636752",
    126980: "T170376 T630328",
    127101: "T165243 T631033",
    127147: "T172831 T616613",
    127193: "T167208 T167209 T167210",
    127201: "T167391 T644150",
    127259: "T167049 T692071",
    127261: "T167046 W154462",
    127262: "T167039 T643890 W274877",
    127378: "T166423 T551497",
    127379: "T166591 T644927",
    127426: "T166283 T166284",
    150630: "T170991 T630409",
    151308: "T168510 T650172 W321686",
    151501: "T170738 T170739",
    153131: "T82384 T556692 W341892",
    154333: "T163617 T163761",
    154675: "T171588 T631023",
    154721: "T173138 T173142",
    274304: "T173026 W127472",
    274967: "T162220 T622706",
}
_NAME = {str(aphia): common.split(", ")[0] for aphia, (_, _, common) in _FISHES.items()}
_APHIA = {
    code: str(aphia)
    for aphia, codes in ({aphia: codes for aphia, (_, codes, _) in _FISHES.items()} | _RENAMED).items()
    for code in codes.split()
}
_PREFIX = {"T": "TSN ", "N": "NODC ", "W": ""}


class SpeciesCodes:
    """What each code means: by the file's own ValidAphiaID where it has one, else by the tables above."""

    def __init__(self, tables: Iterable[pd.DataFrame]) -> None:
        pairs = pd.concat([_codes(table).drop_duplicates() for table in tables]).to_numpy()
        self._aphia = _APHIA | {code: aphia for code, aphia in pairs if aphia and code}
        self._species = {code: self._name(code, "") for code in [*self._aphia, *pairs[:, 0]] if code}

    def of(self, records: pd.DataFrame) -> np.ndarray:
        """A common name, else the AphiaID, else a code such as "TSN 98681". None for an empty haul."""
        codes = _codes(records)
        names = np.array([self._name(*row) for row in codes.drop_duplicates().to_numpy()], dtype=object)
        return names[codes.groupby(["code", "aphia"], sort=False).ngroup().to_numpy()]

    @property
    def other_names(self) -> OtherNames:
        meanings = {_written(code): [name] for code, name in self._species.items() if name}
        for aphia, (scientific, _, common) in _FISHES.items():
            usual, *others = common.split(", ")
            meanings |= {other: [usual] for other in (str(aphia), scientific, *others)}
        return OtherNames(meanings)

    def could_name(self, records: pd.DataFrame, species: str) -> np.ndarray:
        """Marks the records in whose kind of code the species would be recognised."""
        kinds = {code[0] for code, name in self._species.items() if name == species}
        codes = _codes(records)
        kind = codes["code"].str[:1]
        known = kind.isin([*kinds, ""])
        if not species.startswith((_PREFIX["T"], _PREFIX["N"])):
            known |= (kind == "W") | (codes["aphia"] != "")
        return known.to_numpy(bool)

    def _name(self, code: str, aphia: str) -> str | None:
        aphia = aphia or self._aphia.get(code) or (code[1:] if code.startswith("W") else "")
        if not aphia:
            return _written(code) if code else None
        aphia = _APHIA.get(f"W{aphia}", aphia)
        return _NAME.get(aphia, aphia)


def _codes(records: pd.DataFrame) -> pd.DataFrame:
    kind, code, aphia = (
        records[name].astype(object).fillna("") for name in ("SpecCodeType", "SpecCode", "ValidAphiaID")
    )
    kind = kind.where(kind.isin(["T", "N"]), "W")
    return pd.DataFrame({"code": (kind + code).where(code != "", ""), "aphia": aphia}, dtype=object)


def _written(code: str) -> str:
    return _PREFIX[code[0]] + code[1:]

"""The names of the common commercial fishes, and each record's species."""

import numpy as np
import pandas as pd

from vastpy.data.survey.species_names import OtherNames

# AphiaID: the scientific name, the ITIS numbers (TSN) that older files have instead, and the common names.
_FISHES: dict[int, tuple[str, str, str]] = {
    101170: ("Myxine glutinosa", "159772", "hagfish"),
    105814: ("Scyliorhinus canicula", "160065", "lesser spotted dogfish, small-spotted catshark"),
    105865: ("Amblyraja radiata", "564149", "starry ray, thorny skate"),
    105883: ("Raja clavata", "160901", "thornback ray"),
    105923: ("Squalus acanthias", "160617", "spurdog, spiny dogfish"),
    126281: ("Anguilla anguilla", "161128", "eel, European eel"),
    126417: ("Clupea harengus", "161722", "herring, Atlantic herring"),
    126421: ("Sardina pilchardus", "161813", "sardine, pilchard"),
    126425: ("Sprattus sprattus", "161789", "sprat, European sprat"),
    126426: ("Engraulis encrasicolus", "161831 161832", "anchovy, European anchovy"),
    126436: ("Gadus morhua", "164712", "cod, Atlantic cod"),
    126437: ("Melanogrammus aeglefinus", "164744", "haddock"),
    126438: ("Merlangius merlangus", "164758", "whiting"),
    126439: ("Micromesistius poutassou", "164774", "blue whiting"),
    126440: ("Pollachius pollachius", "164728", "pollack"),
    126441: ("Pollachius virens", "164727", "saithe, coalfish"),
    126444: ("Trisopterus esmarkii", "164756", "Norway pout"),
    126445: ("Trisopterus luscus", "164755", "bib, pouting"),
    126446: ("Trisopterus minutus", "164754", "poor cod"),
    126447: ("Brosme brosme", "164740", "tusk"),
    126461: ("Molva molva", "164760", "ling"),
    126484: ("Merluccius merluccius", "164795", "hake, European hake"),
    126554: ("Lophius budegassa", "164502", "black-bellied anglerfish"),
    126555: ("Lophius piscatorius", "164501", "anglerfish, monkfish"),
    126758: ("Anarhichas lupus", "171341", "wolffish, Atlantic wolffish"),
    126822: ("Trachurus trachurus", "168588", "horse mackerel"),
    126975: ("Dicentrarchus labrax", "170317", "sea bass, European seabass"),
    126986: ("Mullus surmuletus", "169418", "striped red mullet"),
    127023: ("Scomber scombrus", "172414", "mackerel, Atlantic mackerel"),
    127136: ("Glyptocephalus cynoglossus", "172873", "witch, witch flounder"),
    127137: ("Hippoglossoides platessoides", "172877", "long rough dab, American plaice"),
    127138: ("Hippoglossus hippoglossus", "172933", "halibut, Atlantic halibut"),
    127139: ("Limanda limanda", "172881", "dab, common dab"),
    127140: ("Microstomus kitt", "172888", "lemon sole"),
    127141: ("Platichthys flesus", "172894", "flounder, European flounder"),
    127143: ("Pleuronectes platessa", "172902", "plaice, European plaice"),
    127146: ("Lepidorhombus whiffiagonis", "172835", "megrim"),
    127149: ("Scophthalmus maximus", "616195 172748", "turbot"),
    127150: ("Scophthalmus rhombus", "172749", "brill"),
    127160: ("Solea solea", "173001 173002", "sole, common sole, Dover sole"),
    127214: ("Cyclopterus lumpus", "167612", "lumpfish, lumpsucker"),
    127427: ("Zeus faber", "166287", "John Dory"),
    150637: ("Eutrigla gurnardus", "167044", "grey gurnard"),
}
_NAME = {str(aphia): common.split(", ")[0] for aphia, (_, _, common) in _FISHES.items()}
_APHIA = {tsn: str(aphia) for aphia, (_, tsns, _) in _FISHES.items() for tsn in tsns.split()}

OTHER_NAMES = OtherNames(
    {
        other: [_NAME[str(aphia)]]
        for aphia, (scientific, tsns, common) in _FISHES.items()
        for other in (str(aphia), scientific, *common.split(", ")[1:], *(f"TSN {n}" for n in tsns.split()))
    }
)


def species_of(records: pd.DataFrame) -> np.ndarray:
    """A common name, else the AphiaID, else a code such as "TSN 82384". None marks an empty haul's record."""
    columns = ["SpecCodeType", "SpecCode", "ValidAphiaID"]
    codes = records[columns].astype(object).fillna("")
    distinct = codes.drop_duplicates()
    stated = {(kind, code): aphia for kind, code, aphia in distinct.to_numpy() if aphia and code}

    def name(kind: str, code: str, aphia: str) -> str | None:
        aphia = aphia or stated.get((kind, code)) or {"T": _APHIA.get(code, ""), "N": ""}.get(kind, code)
        if aphia:
            return _NAME.get(aphia, aphia)
        return f"{'TSN' if kind == 'T' else 'NODC'} {code}" if code else None

    names = np.array([name(*row) for row in distinct.to_numpy()], dtype=object)
    return names[codes.groupby(columns, sort=False).ngroup().to_numpy()]

"""Molecules that no rule generates, by name and neutral formula. Isomers share an entry."""

# fmt: off
AMINO_ACIDS_AND_BASES = {
    "glycine": "C2H5NO2", "alanine": "C3H7NO2", "serine": "C3H7NO3", "proline": "C5H9NO2",
    "valine/betaine": "C5H11NO2", "threonine": "C4H9NO3", "cysteine": "C3H7NO2S",
    "leucine/isoleucine": "C6H13NO2", "asparagine": "C4H8N2O3", "aspartate": "C4H7NO4",
    "glutamine": "C5H10N2O3", "lysine": "C6H14N2O2", "glutamate": "C5H9NO4",
    "methionine": "C5H11NO2S", "histidine": "C6H9N3O2", "phenylalanine": "C9H11NO2",
    "arginine": "C6H14N4O2", "tyrosine": "C9H11NO3", "tryptophan": "C11H12N2O2",
    "GABA": "C4H9NO2", "taurine": "C2H7NO3S", "hypotaurine": "C2H7NO2S",
    "ornithine": "C5H12N2O2", "citrulline": "C6H13N3O3", "pyroglutamate": "C5H7NO3",
    "creatine": "C4H9N3O2", "creatinine": "C4H7N3O", "phosphocreatine": "C4H10N3O5P",
    "carnosine": "C9H14N4O3", "anserine/homocarnosine": "C10H16N4O3",
    "N-acetylaspartate": "C6H9NO5", "N-acetylaspartylglutamate": "C11H16N2O8",
    "glutathione": "C10H17N3O6S", "glutathione disulfide": "C20H32N6O12S2",
    "adenine": "C5H5N5", "guanine": "C5H5N5O", "hypoxanthine": "C5H4N4O",
    "adenosine": "C10H13N5O4", "guanosine": "C10H13N5O5", "inosine": "C10H12N4O5",
    "uridine": "C9H12N2O6", "AMP": "C10H14N5O7P", "pantothenate": "C9H17NO5",
    "phosphoethanolamine": "C2H8NO4P", "glycerophosphoethanolamine": "C5H14NO6P",
    "dopamine": "C8H11NO2", "serotonin": "C10H12N2O",
}
"""These form ions of either sign."""

ACIDS = {
    "pyruvate": "C3H4O3", "lactate": "C3H6O3", "hydroxybutyrate": "C4H8O3",
    "fumarate": "C4H4O4", "succinate": "C4H6O4", "malate": "C4H6O5",
    "2-oxoglutarate": "C5H6O5", "2-hydroxyglutarate": "C5H8O5", "aconitate": "C6H6O6",
    "citrate/isocitrate": "C6H8O7", "ascorbate": "C6H8O6", "gluconate": "C6H12O7",
    "xanthine": "C5H4N4O2", "urate": "C5H4N4O3", "uracil": "C4H4N2O2", "hippurate": "C9H9NO3",
    "indoxyl sulfate": "C8H7NO4S", "phosphoenolpyruvate": "C3H5O6P",
    "triose phosphate": "C3H7O6P", "glycerol phosphate": "C3H9O6P",
    "phosphoglycerate": "C3H7O7P", "bisphosphoglycerate": "C3H8O10P2",
    "pentose phosphate": "C5H11O8P", "hexose phosphate": "C6H13O9P",
    "hexose bisphosphate": "C6H14O12P2", "phosphogluconate": "C6H13O10P",
    "sedoheptulose phosphate": "C7H15O10P", "glycerophosphoinositol": "C9H19O11P",
    "N-acetylneuraminate": "C11H19NO9", "ADP": "C10H15N5O10P2", "ATP": "C10H16N5O13P3",
    "cyclic AMP": "C10H12N5O6P", "IMP": "C10H13N4O8P", "GMP": "C10H14N5O8P",
    "GDP": "C10H15N5O11P2", "GTP": "C10H16N5O14P3", "UMP": "C9H13N2O9P",
    "UDP": "C9H14N2O12P2", "UTP": "C9H15N2O15P3", "CMP": "C9H14N3O8P",
    "UDP-hexose": "C15H24N2O17P2", "UDP-N-acetylhexosamine": "C17H27N3O17P2",
    "UDP-glucuronate": "C15H22N2O18P2", "ADP-ribose": "C15H23N5O14P2",
    "NAD": "C21H27N7O14P2", "NADH": "C21H29N7O14P2", "FAD": "C27H33N9O15P2",
    "coenzyme A": "C21H36N7O16P3S", "acetyl-CoA": "C23H38N7O17P3S",
}

AMINES = {
    "carnitine": "C7H15NO3", "phosphocholine": "C5H14NO4P", "glycerophosphocholine": "C8H20NO6P",
    "spermidine": "C7H19N3", "spermine": "C10H26N4", "histamine": "C5H9N3",
    "nicotinamide": "C6H6N2O", "sphingosine": "C18H37NO2",
}

SUGARS = {
    "hexose": "C6H12O6", "dihexose": "C12H22O11", "trihexose": "C18H32O16",
    "tetrahexose": "C24H42O21",
}

CATIONS = {"choline": "C5H14NO", "acetylcholine": "C7H16NO2", "heme b": "C34H32FeN4O4"}
"""These are seen as they are, with a positive charge."""

STEROL_ACIDS = {
    "cholesterol sulfate": "C27H46O4S", "hydroxycholesterol sulfate": "C27H46O5S",
    "pregnenolone sulfate": "C21H32O5S", "DHEA sulfate": "C19H28O5S",
    "androsterone sulfate": "C19H30O5S", "estrone sulfate": "C18H22O5S",
    "lithocholate": "C24H40O3", "(cheno)deoxycholate": "C24H40O4",
    "cholate/muricholate": "C24H40O5", "glycolithocholate": "C26H43NO4",
    "glyco(cheno)deoxycholate": "C26H43NO5", "glycocholate": "C26H43NO6",
    "taurolithocholate": "C26H45NO5S", "tauro(cheno)deoxycholate": "C26H45NO6S",
    "taurocholate/tauromuricholate": "C26H45NO7S",
}
"""Sterol sulfates and bile acids."""
# fmt: on

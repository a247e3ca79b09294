"""The bundled rainfall-runoff models."""

# A structure without a snow routine of its own is also offered as NAME-snow.
STRUCTURES = {"hymod": "watershed.hymod:HYMOD", "gr4j": "watershed.gr4j:GR4J", "hbv": "watershed.hbv:HBV"}

"""A model as the user describes it. The model file has the same words; see `docs/model-file.md`."""

from vastpy.model.spec.fields import Fields
from vastpy.model.spec.model import Model
from vastpy.model.spec.response import Response, family_of
from vastpy.model.spec.space import Areas, Grid, Mesh, Network

__all__ = ["Areas", "Fields", "Grid", "Mesh", "Model", "Network", "Response", "family_of"]

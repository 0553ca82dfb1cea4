"""Published ground-motion models, by name."""

from cesim_core.shaking.models import (
    ab06,
    asb14,
    atkinson10,
    bchydro16,
    bindi11,
    bindi14,
    bssa14,
    cauzzi15,
    cy14,
    kotha20,
    lanzano20,
    parker20,
    ya15,
    zhao06,
)
from cesim_core.shaking.models.model import Model

__all__ = ["MODELS", "Model"]

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        bssa14.MODEL,
        cy14.MODEL,
        asb14.MODEL,
        bindi14.MODEL,
        kotha20.MODEL,
        bindi11.MODEL,
        cauzzi15.MODEL,
        zhao06.CRUSTAL,
        parker20.INTERFACE,
        bchydro16.INTERFACE,
        zhao06.INTERFACE,
        parker20.SLAB,
        bchydro16.SLAB,
        zhao06.SLAB,
        ya15.MODEL,
        ab06.MODEL,
        atkinson10.MODEL,
        lanzano20.MODEL,
    )
}

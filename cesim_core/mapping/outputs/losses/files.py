"""What the files of losses and damage hold, for OpenAPI."""

from cesim_core.mapping.outputs.described import REALIZATION, SITE_ID, Output

_STATISTICS = {
    "mean": "The mean over the realizations.",
    "p05": "Their 5% point.",
    "p50": "Their median.",
    "p95": "Their 95% point.",
    "mean_error": "The Monte Carlo standard error of the mean.",
}
_LOSS_TYPE = {"loss_type": "structural, nonstructural, contents or business_interruption."}
_STATE = _LOSS_TYPE | {"damage_state": "`no_damage`, or one of the model's limit states."}
_ASSET = {"id": SITE_ID, "name": "Its name, guarded too.", "taxonomy": "Guarded too."}
_TAXONOMY = {"taxonomy": "As in the sites file, guarded like a site's id."}
_ZONE = {"id": "The zone's id, guarded like a site's.", "name": "Its name, guarded too."}
_WHY = {"left_out": "`off the map`, `no curve` or `no value`, if a loss type lacks the asset."}
_HOW_MANY = {"left_out": "How many of the assets a loss type lacks."}
_ASSETS = {"assets": "How many assets are counted."}
_AMOUNTS = {"value": "The value that is counted.", **_STATISTICS}
_LOSSES = (
    _AMOUNTS
    | {f"{{loss_type}}_{name}": "The same for one loss type." for name in _AMOUNTS}
    | {"value_left_out": "The known value that is not counted."}
)
_LOSS = "The loss, summed over the loss types, of"
_DAMAGE = "The expected number of buildings in each damage state, of"
_BLANKS = "It is blank where no asset is counted."

LOSS_FILES = {
    "losses.csv": Output(
        "The ground-up loss of all the assets, in a row for each realization and loss type.",
        REALIZATION | _LOSS_TYPE | {"loss": "In the currency of the assets' values."},
        when="vulnerability",
    ),
    "sites_losses.csv": Output(
        f"{_LOSS} every asset that was sent, in the order of their file. {_BLANKS}",
        _ASSET | _LOSSES | _WHY,
        when="vulnerability",
    ),
    "taxonomies_losses.csv": Output(
        f"{_LOSS} each taxonomy. {_BLANKS}",
        _TAXONOMY | _ASSETS | _LOSSES | _HOW_MANY,
        when="vulnerability",
    ),
    "zones_losses.csv": Output(
        f"{_LOSS} each zone's assets on the map. A zone off the map has blanks.",
        _ZONE | _ASSETS | _LOSSES | _HOW_MANY,
        when="vulnerability and zones",
    ),
    "damage.csv": Output(
        f"{_DAMAGE} all the assets.", _STATE | _STATISTICS | _HOW_MANY, when="fragility"
    ),
    "damage_realizations.csv": Output(
        "The same in a row for each realization and damage state.",
        REALIZATION | _STATE | {"buildings": "Their expected number, given that shaking."},
        when="fragility",
    ),
    "sites_damage.csv": Output(
        f"{_DAMAGE} every asset that was sent. {_BLANKS}",
        _ASSET | _STATE | _STATISTICS | _WHY,
        when="fragility",
    ),
    "taxonomies_damage.csv": Output(
        f"{_DAMAGE} each taxonomy. {_BLANKS}",
        _TAXONOMY | _STATE | _STATISTICS | _HOW_MANY,
        when="fragility",
    ),
    "zones_damage.csv": Output(
        f"{_DAMAGE} each zone's assets on the map. A zone off the map has blanks.",
        _ZONE | _STATE | _STATISTICS | _HOW_MANY,
        when="fragility and zones",
    ),
}

"""The ids of the auctions among homes."""

from lem_gym.envs.catalog.tuning import TUNED
from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
ZIP = {"zip": "lem_gym.baselines.zip:Zip"}
ZIC = {"zic": "lem_gym.baselines.zic:Zic"}
BOOK_TRADERS = {
    "zip-bounded": "lem_gym.baselines.zip:BoundedZip",
    "gdx": "lem_gym.baselines.gdx:Gdx",
    "aa": "lem_gym.baselines.aa:AdaptiveAggressive",
    "patient": "lem_gym.baselines.patient:Patient",
}


def register_ids() -> None:
    register(
        "lem/CDA-v0",
        "lem_gym.markets.households.cda:ContinuousAuction",
        baselines=ZIP | ZIC | TRUTHFUL | BOOK_TRADERS,
        training=TUNED["CDA"],
        summary="100 measured homes in an order book",
    )
    register(
        "lem/CallAuction-v0",
        "lem_gym.markets.households.call_auction:CallAuction",
        baselines=TRUTHFUL | ZIP | ZIC,
        training=TUNED["CallAuction"],
        summary="the same homes in sealed-bid auctions",
    )

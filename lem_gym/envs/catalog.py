"""The environments that come with the package."""

from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
ZIP = {"zip": "lem_gym.baselines.zip:Zip"}
ZIC = {"zic": "lem_gym.baselines.zic:Zic"}


def register_bundled() -> None:
    register(
        "lem/CDA-v0",
        "lem_gym.markets.cda:ContinuousAuction",
        baselines=ZIP | ZIC | TRUTHFUL | {"zip-bounded": "lem_gym.baselines.zip:BoundedZip"},
    )
    register("lem/CallAuction-v0", "lem_gym.markets.call_auction:CallAuction", baselines=TRUTHFUL | ZIP | ZIC)

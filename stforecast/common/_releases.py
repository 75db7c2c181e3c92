"""The parameters that came after the first release, for what that release stored."""

from typing import Any

# By class, the value of each with which an estimator behaves as it did in the first release.
FIRST_RELEASE: dict[str, dict[str, Any]] = {
    "forecasters": {"bounds": (None, None), "faults": "warn"},
    "NoRIN": {"form": "mad"},
    "RRN": {"gamma_bound": "largest", "self_weight": False},
    "SAN": {"form": "absolute", "pretrain_lr": None},
    "STID": {"node_identity": True},
    "SAUP": {"form": "tanh"},
}

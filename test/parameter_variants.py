"""The shipped parameter file as people type and save it."""

from support import ROOT

CLEAN = (ROOT / "config/cartpole.yaml").read_text()
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("# Prüfstand\n" + CLEAN).encode("cp1252"),
    "whole numbers": CLEAN.replace("50.0", "50")
    .replace("[1.0, 1.0, 1.0, 1.0]", "[1, 1.0, 1, 1]")
    .replace("[20.0]", "20"),
    "exponents and quotes": CLEAN.replace("[0.1]", "[1e-1]").replace("50.0", '"50"').replace("true", "Yes"),
    "nested list": CLEAN.replace("[1.0, 1.0, 1.0, 1.0]", "[[1, 1], [1, 1]]"),
    "empty list": CLEAN + "    operating_state: []\n",
    "node's name": CLEAN.replace("/**", "tsod_controller"),
    "namespace": CLEAN.replace("/**", "/left/tsod_controller") + "other:\n  ros__parameters:\n    rate: 3\n",
}

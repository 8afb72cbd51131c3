"""Nothing reports to anyone, and nothing is left in the user's home."""

import os

import pytest

from ..processes import python

_SEGMENT = """
import sys

def refuse(event, arguments):
    assert event not in ("socket.connect", "socket.sendto", "socket.getaddrinfo")

sys.addaudithook(refuse)
import mne_calderon as mc
from mne_calderon._segmentation.network import Network

for name in mc.__all__:
    getattr(mc, name)
Network()
"""


@pytest.mark.parametrize("setting", [None, "0"])
def test_onnxruntime_leaves_no_identifier_and_no_events(setting, tmp_path):
    """It keeps quiet by itself if it sees a build server's variables, such as CI."""
    needed = "PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "SYSTEMROOT"
    variables = {name: None for name in os.environ if name not in needed}
    homes = dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), tmp_path)
    python(_SEGMENT, **variables | homes | dict(ORT_DISABLE_TELEMETRY=setting))
    left = [str(p.relative_to(tmp_path)).lower() for p in tmp_path.rglob("*")]
    assert not [name for name in left if "microsoft" in name or "onnx" in name]
